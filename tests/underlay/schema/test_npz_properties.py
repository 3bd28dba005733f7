"""On seeded networks with seeded mistakes, an archive gets the verdict that JSON gets."""

import io
import json
import random
from collections import Counter

import numpy as np
import pytest

from service.settings import Settings
from testbed.networks import LISTS, as_maps, drop, gain_rows, request, wild
from tests.support.requests import refusal
from underlay import InvalidRequest
from underlay.formats.npz_body import to_npz
from underlay.formats.reading import checked, checked_quickly, read_checked, read_request
from underlay.formats.stored_request import pack
from underlay.network.gain_set import BLOCKS
from underlay.network.limits import DEFAULT_LIMITS, ReadLimits
from underlay.pipeline.memory import memory_needed
from underlay.scenarios.drops import Setup, draw_with_arrays


def members(body):
    """The arrays of a request whose gains are maps, as a user would write them."""
    network, arrays = body["network"], {}
    for name, ends in BLOCKS.items():
        rows, columns = ([item["id"] for item in network[end]] for end in ends)
        triplets = [
            (rows.index(receiver), columns.index(sender), gain)
            for receiver, row in network["gains"][name].items()
            for sender, gain in row.items()
        ]
        for part, values in zip(
            ("row", "column", "value"), zip(*triplets, strict=True), strict=False
        ):
            arrays[f"{name}_{part}"] = np.array(values)
    text = json.dumps(body | {"network": network | {"gains": {"unit": network["gains"]["unit"]}}})
    return {"request": np.frombuffer(text.encode(), np.uint8), **arrays}


def saved(arrays, save=np.savez):
    archive = io.BytesIO()
    save(archive, **arrays)
    return archive.getvalue()


def each_gain(change):
    def mistake(body, _):
        for row in gain_rows(body["network"]):
            row |= {sender: change(gain) for sender, gain in row.items()}

    return mistake


def one_gain(value):
    def mistake(body, chance):
        row = chance.choice([row for row in gain_rows(body["network"]) if row])
        row[chance.choice(list(row))] = value

    return mistake


def one_link(**fields):
    def mistake(body, chance):
        chance.choice([link for name in LISTS for link in body["network"][name]]).update(fields)

    return mistake


MISTAKES = [
    each_gain(lambda db: -db),
    each_gain(lambda db: 10 ** (db / 10)),
    each_gain(lambda db: db + 94),
    *map(one_gain, (0.0, 1e-9, 90.0, -400.0, np.inf, -np.inf)),
    one_link(max_power_dbm=0.2),
    one_link(max_power_dbm=40),
    one_link(pilot=None),
    one_link(pilot="unheard of"),
    one_link(weight=-1),
    lambda body, _: body["network"].update(noise_dbm=-174),
    lambda body, _: body["network"]["gains"].update(unit="linear"),
    lambda body, _: body.update(strict=True),
    lambda body, _: body.update(admission=True),
]
LIMITS = [{}] * 12 + [{"links": 14}, {"gain_entries": 40}, {"id_length": 5}, {"nesting": 3}]


def verdict(read, body, limits):
    """Without the pointers, which name a gain by ids in JSON and by places in an archive."""
    try:
        found = checked(read(body, limits)) if read is read_request else read(body, limits)
    except InvalidRequest as error:
        return "refused", [detail for _, detail in error.faults]
    return "doubted" if found.warnings else "taken", found.warnings, pack(found)


def test_json_and_an_archive_get_the_same_refusal_or_the_same_request_and_warnings():
    verdicts = Counter()
    for seed in range(250):
        chance = random.Random(seed)
        body = request(wild(seed) if seed % 2 else as_maps(drop(seed, cells=4, users=2, pairs=4)))
        for mistake in chance.sample(MISTAKES, chance.randrange(3)):
            mistake(body, chance)
        limits, text = ReadLimits(**chance.choice(LIMITS)), json.dumps(body).encode()
        wanted = verdict(read_request, text, limits)
        archive = saved(members(body), chance.choice([np.savez, np.savez_compressed]))
        assert verdict(read_checked, text, limits) == wanted, seed
        assert verdict(read_checked, archive, limits) == wanted, seed
        verdicts[wanted[0]] += 1
    assert min(verdicts[kind] for kind in ("refused", "doubted", "taken")) > 30


@pytest.mark.parametrize(
    "row",
    [
        {"nobody": -120},
        {"ue0": "-120"},
        {"ue0": "weak"},
        {"ue0": True},
        {"ue0": None},
        {"ue0": [-120]},
        {"ue0": float("nan")},
        {"ue0": float("inf")},
        {"ue0": 10**400},
        {},
        [],
        None,
        7,
    ],
    ids=str,
)
@pytest.mark.parametrize("receiver", ["pair0", "ue0"])
def test_the_quick_way_takes_and_refuses_just_the_maps_that_the_models_do(receiver, row):
    body = request(as_maps(drop(cells=2, users=2, pairs=2)))
    body["network"]["gains"]["cu_to_d2d"][receiver] = row
    text = json.dumps(body).encode()
    try:
        wanted = pack(checked(read_request(text)))
    except InvalidRequest as error:
        wanted = error.faults
        assert refusal(read_checked, text).faults == wanted
    else:
        assert pack(read_checked(text)) == wanted


def test_arrays_of_any_type_and_shape_give_a_request_or_a_refusal():
    chance, intact = random.Random(0), members(request(as_maps(drop(cells=2, users=2, pairs=2))))
    types = "?", "i1", "u1", ">i2", "u8", "f2", ">f4", "g", "c8", "U3", "S3", "M8[s]", "i4,i4"
    changes = [
        *(lambda array, kind=kind: array.astype(kind) for kind in types),
        *(lambda array, step=step: array[::step] for step in (-1, 2)),
        lambda array: array[:0],
        lambda array: array[:1].reshape(()),
        lambda array: array[None],
        lambda array: array.astype(np.int64) * 2**40,
        lambda array: -array.astype(np.int64),
    ]
    refused = 0
    for name in intact:
        for change in changes:
            with np.errstate(all="ignore"):
                arrays = intact | {name: change(intact[name])}
            try:
                sent = saved(arrays, chance.choice([np.savez, np.savez_compressed]))
                assert read_checked(sent).network.links == 6
            except InvalidRequest:
                refused += 1
    assert len(intact) * len(changes) / 2 < refused < len(intact) * len(changes)


def test_the_default_limits_let_the_most_links_through_with_32_gains_each():
    setup = Setup(cells=10_000, users=10, pairs=20_000, d2d_pilots=20, heard_by=32)
    drawn = checked_quickly(request(draw_with_arrays(setup, 0), optimize="joint"), DEFAULT_LIMITS)
    with np.load(io.BytesIO(to_npz(drawn))) as archive:
        places = [name for name in archive if name.endswith(("row", "column"))]
        widest = {**archive} | {name: archive[name].astype(np.int64) for name in places}
    found, settings = read_checked(saved(widest)), Settings()
    assert found.network.links == settings.max_links
    assert memory_needed(found) < settings.worker_memory_bytes
    assert len(pack(found)) < min(settings.max_queued_bytes, settings.max_network_bytes)
