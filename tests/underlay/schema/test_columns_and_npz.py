"""Columns and .npz bodies give the request that JSON gives, and get its refusals."""

import io
import json
import random
import tracemalloc
import zipfile

import numpy as np
import pytest

from testbed.networks import LISTS, as_maps, drop, request, wild
from tests.support.requests import example, faults_every_way, refusal
from underlay import Change, InvalidRequest
from underlay.client.exchange import encode
from underlay.errors import MalformedBody, TooLarge
from underlay.formats.npz_body import to_npz
from underlay.formats.reading import as_request, checked, read_checked, read_request
from underlay.formats.stored_request import pack
from underlay.network.gain_set import BLOCKS
from underlay.network.limits import ReadLimits
from underlay.schema.request import SolveRequest

G = "/network/gains"


def in_columns(body):
    network = dict(body["network"])
    for name in ("cells", *LISTS):
        fields = dict.fromkeys(["id", *(field for item in network[name] for field in item)])
        network[name] = {field: [item.get(field) for item in network[name]] for field in fields}
    return body | {"network": network}


def npz(body=None, save=np.savez, **arrays):
    """The example, with these arrays in place of the blocks that they belong to."""
    body = body or example()
    for name in BLOCKS:
        if any(member.startswith(name) for member in arrays):
            body["network"]["gains"].pop(name)
    archive = io.BytesIO()
    save(archive, **{"request": np.frombuffer(json.dumps(body).encode(), np.uint8)} | arrays)
    return archive.getvalue()


def varied(seed):
    """With optional fields on some links, and ids of both kinds."""
    network, chance = wild(seed) if seed % 2 else drop(seed, cells=4, pairs=3), random.Random(seed)
    for link in network["cellular_users"] + network["d2d_pairs"]:
        for field, value in {"weight": 2, "min_se": 0.1, "max_power_dbm": 20.5}.items():
            link |= {field: value} if chance.random() < 0.3 else {}
    if not seed % 2:
        network["d2d_pairs"][0]["id"] = 7
        network["gains"]["d2d_to_bs"][0][0] = None
    return request(network, tolerance_db=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_every_form_gives_the_same_stored_request_and_warnings(seed):
    body = varied(seed)
    wanted = checked(body)
    forms = [json.dumps(body).encode(), json.dumps(in_columns(body)).encode(), to_npz(wanted)]
    for found in [
        checked(in_columns(body)),
        *map(read_checked, forms),
        *map(checked, map(read_request, forms)),
    ]:
        assert (pack(found), found.warnings) == (pack(wanted), wanted.warnings)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_an_archive_as_a_user_saves_it_is_read(save):
    gains = example()["network"]["gains"]
    sent = npz(
        save=save,
        cu_to_bs=np.asfortranarray(gains["cu_to_bs"]).astype(">f8"),
        d2d_to_bs_row=np.array([1, 0], np.uint8),
        d2d_to_bs_column=[0, 0],
        d2d_to_bs_value=np.array([-120, -110], np.int16),
    )
    block = {"north": {"pair1": -110}, "south": {"pair1": -120}}
    assert read_request(sent) == as_request(example({f"{G}/d2d_to_bs": block}))


def test_a_change_takes_columns_and_numpy_arrays_in_them():
    columns = {"id": np.array([3, 4]), "se": np.array([1.5, 2])}
    listed = [{"id": 3, "se": 1.5}, {"id": 4, "se": 2}]
    assert Change(measured={"d2d_pairs": columns}) == Change(measured={"d2d_pairs": listed})


@pytest.mark.parametrize(
    ("edit", "at", "words"),
    [
        ({"pilot": [0, 1, 0]}, "pilot", "3 values for 4 ids"),
        ({"weight": 2}, "weight", "a value for each id"),
        ({"weight": [1, 1, -1, 1]}, "weight/2", "write a number from"),
        ({"id": ["a", "", "c", "d"]}, "id/1", "is empty"),
        ({"cell": ["north", "north", "west", "south"]}, "cell/2", "No cell has the id 'west'"),
        ({"id": ["a", "b", "c", "a"]}, "id/3", "twice"),
        (
            {"min_power_dbm": [0, 30, 0, 0], "weight": None, "min_se": []},
            "min_power_dbm/1",
            "above",
        ),
        ({"wieght": [1] * 4}, "wieght", "Did you mean 'weight'"),
    ],
)
def test_a_bad_column_is_refused_at_its_own_place(edit, at, words):
    body = in_columns(example())
    body["network"]["cellular_users"] |= edit
    ((pointer, detail),) = faults = faults_every_way(body)
    assert pointer == f"/network/cellular_users/{at}"
    assert words in detail
    assert list(refusal(read_checked, json.dumps(body).encode()).faults) == faults


@pytest.mark.parametrize("field", ["id", "cell", "pilot", "weight", "min_se", "Weight", "extra"])
def test_the_quick_way_takes_and_refuses_just_what_the_models_do(field):
    values = [
        None,
        [],
        [3],
        [None],
        0,
        -1,
        1.0,
        1.5,
        2**64,
        10**400,
        True,
        "",
        "7",
        "north",
        "\ud800",
        {},
        float("nan"),
    ]
    for value in values:
        sent = json.dumps(example({f"/network/cellular_users/1/{field}": value})).encode()
        try:
            wanted = pack(checked(read_request(sent)))
        except InvalidRequest as error:
            wanted = error.faults
            assert refusal(read_checked, sent).faults == wanted
        else:
            assert pack(read_checked(sent)) == wanted


def triplet(row=(0, 1), column=(0, 1), value=(-80.0, -80.0)):
    return {"d2d_to_d2d_row": row, "d2d_to_d2d_column": column, "d2d_to_d2d_value": value}


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        (triplet(row=(1, 2)), "names the place 2, but there are 2 pairs"),
        (triplet(row=(-1, 1)), "runs from -1 to 1"),
        (triplet(row=(0, 2**40)), "counted from 0"),
        (triplet(row=(0.0, 1.0)), "save it as integers"),
        (triplet(row=(0,)), "three flat arrays of one length"),
        (triplet((0, 0, 1), (0, 0, 1), (-80, -81, -80)), "is stored twice"),
        (triplet(value=(-80, np.nan)), "holds NaN"),
        (triplet(value=(-80, 1j)), "abs(h)**2"),
        (triplet(value=(-80, 120)), "not physical"),
        (triplet((), (), ()), "has no gain to its own receiver"),
        (triplet() | {"d2d_to_d2d": np.eye(2)}, "give it as d2d_to_d2d, or as"),
        ({"d2d_to_d2d_row": [0]}, "give it as d2d_to_d2d, or as"),
        ({"d2d_to_d2d": np.full((3, 2), -80)}, "needs 2 rows of 2"),
        ({"d2d_to_d2d": np.full((2, 2, 1), -80)}, "give a matrix"),
        ({"d2d_to_d2d": np.empty((10**9, 0))}, "over the limit"),
    ],
)
def test_a_bad_array_is_refused_at_its_block(arrays, words):
    pointer, detail = refusal(read_checked, npz(**arrays)).faults[0]
    assert pointer.startswith(f"{G}/d2d_to_d2d")
    assert words in detail


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("A member was unpickled.",)


@pytest.mark.parametrize(
    ("sent", "words"),
    [
        (npz(cu_to_bs=np.array([Bomb()])), "object values in 'cu_to_bs'"),
        (npz(gains=np.eye(2)), "unknown member 'gains'"),
        (npz(request=np.array("{}")), "np.frombuffer"),
        (npz(request=np.zeros(3)), "np.frombuffer"),
        (npz()[:-30], "damaged or cut off"),
    ],
    ids=range(5),
)
def test_a_malformed_archive_is_told_why(sent, words):
    with pytest.raises(MalformedBody, match=words):
        read_checked(sent)


def test_an_archive_that_inflates_past_the_limit_is_refused_without_inflating_it():
    honest = npz(save=np.savez_compressed, cu_to_bs=np.zeros(4_000_000))
    size = zipfile.ZipFile(io.BytesIO(honest)).getinfo("cu_to_bs.npy").file_size
    lying = honest.replace(size.to_bytes(4, "little"), (500).to_bytes(4, "little"))
    tracemalloc.start()
    try:
        for sent, error in ((honest, TooLarge), (lying, MalformedBody)):
            with pytest.raises(error):
                read_checked(sent, ReadLimits(body_bytes=10**6))
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


def test_damage_anywhere_gives_a_request_or_a_refusal():
    chance, whole = random.Random(0), to_npz(checked(request(as_maps(example()["network"]))))
    members = {
        name: zipfile.ZipFile(io.BytesIO(whole)).read(name)
        for name in zipfile.ZipFile(io.BytesIO(whole)).namelist()
    }

    def damaged(intact):
        at = chance.randrange(len(intact))
        return (
            intact[:at] + chance.randbytes(chance.randrange(3)) + intact[at + chance.randrange(3) :]
        )

    refused = 0
    for _ in range(600):
        archive, victim = io.BytesIO(), chance.choice(list(members))
        with zipfile.ZipFile(archive, "w") as writer:  # with right checksums, to reach the arrays
            for name, member in members.items():
                writer.writestr(name, damaged(member) if name == victim else member)
        for sent in (archive.getvalue(), damaged(whole)):
            try:
                assert read_checked(sent).network.links == 6
            except InvalidRequest:
                refused += 1
    assert 600 < refused < 1200


def test_the_client_sends_only_a_large_request_as_an_archive_and_always_as_the_same_bytes():
    large = request(drop(cells=64, users=10, pairs=150))
    sent = encode(SolveRequest, large)
    assert sent.startswith(b"PK")
    assert sent == encode(SolveRequest, as_request(large))
    assert pack(read_checked(sent)) == pack(checked(large))
    assert json.loads(encode(SolveRequest, example())) == example()


def test_the_clients_archive_is_smaller_than_terse_json_and_keeps_linear_nulls_apart_from_zeros():
    ids = range(400)
    network = {"coherence_samples": 200, "noise_dbm": -94, "max_power_dbm": 23}
    network["d2d_pairs"] = [{"id": pair, "pilot": 0} for pair in ids]
    whole_db = {str(to): {str(pair): -80 if pair == to else -135 for pair in ids} for to in ids}
    terse = request(network | {"gains": {"unit": "db", "d2d_to_d2d": whole_db}})
    assert len(encode(SolveRequest, terse)) < len(json.dumps(terse, separators=(",", ":")))

    linear = [[1e-8 if pair == to else 37e-13 if pair % 3 else None for pair in ids] for to in ids]
    with_nulls = request(network | {"gains": {"unit": "linear", "d2d_to_d2d": linear}})
    assert pack(read_checked(encode(SolveRequest, with_nulls))) == pack(checked(with_nulls))
