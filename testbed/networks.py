"""Seeded networks for the solver's tests, and short ways to solve them."""

import copy
from itertools import product

import numpy as np

import underlay
from underlay.scenarios.drops import Setup, draw_network

EIGHT = list(product(["mr", "zf"], ["max_min", "max_product"], ["data", "joint"]))
CONVEX = [problem for problem in EIGHT if problem[::2] != ("zf", "joint")]
MODES = list(product(["mr", "zf"], ["data", "joint", "tied"]))
TOLERANCE = 0.001
LISTS = ("cellular_users", "d2d_pairs")


def drop(seed=0, **setup):
    return draw_network(Setup(**setup), seed)


def small_drop(seed=0, **setup):
    return drop(seed, **{"cells": 4, "users": 2, "pairs": 4, "d2d_pilots": 2} | setup)


def varied_drop(seed=0):
    """A small drop with weights, SINR offsets, a pin and a minimum power."""
    network, random = small_drop(seed), np.random.default_rng(seed)
    for link in links_of(network):
        link.update(weight=random.uniform(0.5, 2), sinr_offset_db=random.uniform(-2, 2))
    network["d2d_pairs"][0]["data_power_dbm"] = 5
    network["d2d_pairs"][1]["min_power_dbm"] = 10
    return network


def wild(seed, span_db=120):
    """Uneven cells, idle pilots and missing gains, with SNRs spread over `span_db` from −30 dB."""
    random = np.random.default_rng(seed)
    cells = [
        {"id": f"cell{b}", "antennas": int(random.choice([10, 100]))}
        for b in range(random.integers(5))
    ]
    users = [
        {"id": f"{cell['id']}.{k}", "cell": cell["id"], "pilot": k}
        for cell in cells
        for k in range(4)
        if random.random() < 0.6
    ]
    pairs = [
        {"id": f"pair{j}", "pilot": int(random.integers(3))}
        for j in range(random.integers(0 if users else 1, 9))
    ]
    heard, own_from = random.choice([0.3, 0.7, 1]), random.choice([0, span_db / 2])

    def block(receivers, senders):
        rows = {receiver["id"]: {} for receiver in receivers}
        for (name, row), sender in product(rows.items(), senders):
            own = name == sender.get("cell", sender["id"])
            if own or random.random() < heard:
                row[sender["id"]] = random.uniform(own_from if own else 0, span_db) - 30 - 94 - 23
        return rows

    return {
        "coherence_samples": 200,
        "noise_dbm": -94,
        "max_power_dbm": 23,
        "cells": cells,
        "cellular_users": users,
        "d2d_pairs": pairs,
        "pilots": {"cellular": [0, 1, 2, 3], "d2d": [0, 1, 2]},
        "gains": {
            "unit": "db",
            "cu_to_bs": block(cells, users),
            "d2d_to_bs": block(cells, pairs),
            "cu_to_d2d": block(pairs, users),
            "d2d_to_d2d": block(pairs, pairs),
        },
    }


def as_maps(network):
    network = copy.deepcopy(network)
    cells, users, pairs = ([item["id"] for item in network[name]] for name in ("cells", *LISTS))
    shapes = {
        "cu_to_bs": (cells, users),
        "d2d_to_bs": (cells, pairs),
        "cu_to_d2d": (pairs, users),
        "d2d_to_d2d": (pairs, pairs),
    }
    for name, (receivers, senders) in shapes.items():
        if isinstance(rows := network["gains"].get(name, {}), list):
            network["gains"][name] = {
                receiver: dict(zip(senders, row, strict=True))
                for receiver, row in zip(receivers, rows, strict=False)
            }
    return network


def gain_rows(network):
    """Each receiver's row in each block of a network whose gains are maps."""
    return [
        row for name, rows in network["gains"].items() if name != "unit" for row in rows.values()
    ]


def without(network, ids):
    """The network after these links have left. Its pools stay."""
    network = as_maps(network)
    pools = zip(("cellular", "d2d"), LISTS, strict=True)
    used = {
        pool: sorted({u["pilot"] for u in network[name] if "pilot" in u}) for pool, name in pools
    }
    network["pilots"] = used | network.get("pilots", {})
    for name in LISTS:
        network[name] = [link for link in network[name] if link["id"] not in ids]
    for link in ids:
        for name in ("cu_to_d2d", "d2d_to_d2d"):
            network["gains"].get(name, {}).pop(link, None)
        for row in gain_rows(network):
            row.pop(link, None)
    return network


def links_of(network):
    return network["cellular_users"] + network["d2d_pairs"]


def request(network, processing="mr", objective="max_min", optimize="data", **options):
    problem = {"processing": processing, "objective": objective, "optimize": optimize}
    return {"network": network} | problem | options


def solve(*arguments, **options):
    return underlay.solve(request(*arguments, **options))


def converged(result, problem):
    if problem in CONVEX:
        return result.status == "optimal" and 0 <= result.summary.gap_db <= TOLERANCE
    # Without cellular users there is no ZF receiver, and so a proof.
    proven = not result.cellular_users.id
    return result.status == ("optimal" if proven else "locally_optimal")


def column(result, name):
    """One vector of a result over all links, with NaN for null."""
    values = getattr(result.cellular_users, name) + getattr(result.d2d_pairs, name)
    return values if name in ("id", "pilot") else np.array(values, float)


def powers_dbm(result):
    return column(result, "data_power_dbm"), column(result, "pilot_power_dbm")


def predict(network, processing, data_dbm, pilot_dbm):
    """The result for given powers."""
    network = copy.deepcopy(network)
    for link, data, pilot in zip(links_of(network), data_dbm, pilot_dbm, strict=True):
        link.update(data_power_dbm=float(data), pilot_power_dbm=float(pilot))
    return solve(network, processing, "none")
