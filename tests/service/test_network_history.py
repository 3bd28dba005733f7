"""Random histories of a live network, against a plain model of it and against cold solves."""

from itertools import count
from uuid import uuid4

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

CELLS = ("north", "south")
SEATS = [(cell, pilot) for cell in CELLS for pilot in range(3)]
CONVEX = [
    (processing, objective, optimize)
    for processing, optimize in (("mr", "data"), ("mr", "joint"), ("zf", "data"))
    for objective in ("max_min", "max_product")
]
BLOCKS = {
    (True, True): "cu_to_bs",
    (True, False): "d2d_to_bs",
    (False, True): "cu_to_d2d",
    (False, False): "d2d_to_d2d",
}
chance = st.randoms(use_true_random=True)


class Controller(RuleBasedStateMachine):
    def __init__(self, http):
        super().__init__()
        self.http, self.path, self.names = http, f"/networks/{uuid4().hex}", count()
        self.seats, self.pairs, self.limits, self.gains = {}, {}, {}, {}

    def teardown(self):
        self.http.delete(self.path)

    def send(self, change, gains=()):
        blocks = {"unit": "db"}
        for (receiver, sender), gain in dict(gains).items():
            block = blocks.setdefault(BLOCKS[receiver in CELLS, sender in self.seats], {})
            block.setdefault(receiver, {})[sender] = gain
            self.gains[receiver, sender] = gain
        response = self.http.post(f"{self.path}/changes?wait=30", json=change | {"gains": blocks})
        assert response.status_code == 200, response.text
        self.version += 1

    def kind(self, link):
        return "cellular_users" if link in self.seats else "d2d_pairs"

    def measured(self, link, random):
        """Fresh gains from a link, strong to its own receiver and now and then none to another."""
        own = self.seats[link][0] if link in self.seats else link
        others = {
            (receiver, link): random.uniform(-135, -105) if random.random() < 0.8 else None
            for receiver in (*CELLS, *self.pairs)
        }
        return others | {(own, link): random.uniform(-110, -80)}

    def free_seat(self, random):
        return random.choice([seat for seat in SEATS if seat not in self.seats.values()])

    @initialize(problem=st.sampled_from(CONVEX))
    def put(self, problem):
        network = {
            "coherence_samples": 200,
            "noise_dbm": -94,
            "max_power_dbm": 23,
            "cells": [{"id": cell, "antennas": 32} for cell in CELLS],
            "pilots": {"cellular": [0, 1, 2], "d2d": [0, 1]},
            "gains": {"unit": "db"},
        }
        options = dict(zip(("processing", "objective", "optimize"), problem, strict=True))
        self.http.put(
            f"{self.path}?wait=30", json={"network": network} | options
        ).raise_for_status()
        self.version = 1

    @rule(random=chance)
    def pair_joins(self, random):
        pair = f"pair{next(self.names)}"
        heard = {(pair, link): random.uniform(-135, -100) for link in self.limits}
        self.pairs[pair], self.limits[pair] = None, None
        self.send({"join": {"d2d_pairs": [{"id": pair}]}}, heard | self.measured(pair, random))

    @precondition(lambda self: len(self.seats) < len(SEATS))
    @rule(random=chance, handover=st.booleans())
    def user_takes_a_seat(self, random, handover):
        handover = handover and bool(self.seats)
        user = random.choice([*self.seats]) if handover else f"ue{next(self.names)}"
        cell, pilot = self.seats[user] = self.free_seat(random)
        self.limits.setdefault(user, None)
        users = {"cellular_users": [{"id": user, "cell": cell, "pilot": pilot}]}
        self.send({"update" if handover else "join": users}, self.measured(user, random))

    @precondition(lambda self: self.limits)
    @rule(random=chance)
    def link_leaves(self, random):
        link = random.choice([*self.limits])
        change = {"leave": {self.kind(link): [link]}}
        for table in (self.seats, self.pairs, self.limits):
            table.pop(link, None)
        self.gains = {ends: gain for ends, gain in self.gains.items() if link not in ends}
        self.send(change)

    @precondition(lambda self: self.limits)
    @rule(random=chance, limit=st.sampled_from([None, 0, 20]))
    def link_moves_and_gets_a_new_limit(self, random, limit):
        link = random.choice([*self.limits])
        self.limits[link] = limit
        update = {self.kind(link): [{"id": link, "max_power_dbm": limit}]}
        self.send({"update": update}, self.measured(link, random))

    @invariant()
    def network_is_the_model_and_its_allocation_is_that_of_a_cold_solve(self):
        stored = self.http.get(self.path).json()
        network = stored["request"]["network"]
        users, pairs = network["cellular_users"], network["d2d_pairs"]
        assert {user["id"]: (user["cell"], user["pilot"]) for user in users} == self.seats
        assert {link["id"]: link.get("max_power_dbm") for link in users + pairs} == self.limits
        for pair in pairs:
            assert self.pairs[pair["id"]] in (None, pair["pilot"]), "an active pair was moved"
            self.pairs[pair["id"]] = pair["pilot"]
        assert gains_of(network) == {ends: g for ends, g in self.gains.items() if g is not None}

        allocation = self.http.get(f"{self.path}/allocation").json()
        cold = self.http.post("/solve?wait=30", json=stored["request"]).json()["result"]
        assert stored["version"] == allocation["version"] == self.version
        expected = pytest.approx(cold["summary"]["objective_db"], abs=1e-3)
        assert allocation["result"]["summary"]["objective_db"] == expected


def gains_of(network):
    ids = {kind: [item["id"] for item in network[kind]] for kind in network.keys() & KINDS}
    found = {}
    for (at_cell, from_user), name in BLOCKS.items():
        block = network["gains"].get(name) or {}
        if isinstance(block, list):
            receivers = ids["cells" if at_cell else "d2d_pairs"]
            senders = ids["cellular_users" if from_user else "d2d_pairs"]
            rows = [dict(zip(senders, row, strict=True)) for row in block]
            block = dict(zip(receivers, rows, strict=True))
        found |= {(r, s): g for r, row in block.items() for s, g in row.items() if g is not None}
    return found


KINDS = {"cells", "cellular_users", "d2d_pairs"}


def test_any_history_ends_at_the_optimum_of_the_stored_network(http):
    run_state_machine_as_test(
        lambda: Controller(http),
        settings=settings(
            max_examples=12,
            stateful_step_count=20,
            derandomize=True,
            database=None,
            deadline=None,
            suppress_health_check=list(HealthCheck),
        ),
    )
