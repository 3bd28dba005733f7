"""Mistakes that still solve get a warning at their place, on every way in."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import underlay
from service.cli import main
from testbed.networks import as_maps, drop, request
from tests.support.mistakes import blocks_db, body_of, converted, doubts, saved
from tests.support.requests import faults_every_way, refusal
from underlay import Network
from underlay.formats.reading import checked
from underlay.live.changes import apply_change

N, G = "/network", "/network/gains"
ELSEWHERE = "Most users are stronger at another cell than at their own"
SCALARS = {"coherence_samples": 200, "noise_dbm": -94, "max_power_dbm": 23, "antennas": 64}


def linear(db):
    return 10 ** (db / 10)


def links(name, **fields):
    return {name: [link | fields for link in body_of()["network"][name]]}


def with_block(unit, convert, name, block):
    return body_of(gains=converted(unit, convert) | {name: np.asarray(block).tolist()})


SAVED = {
    "zero_db_unmeasured": (f"{G}/cu_to_bs/1/0", "exactly 0 dB, among gains near -101 dB"),
    "one_block_linear": (f"{G}/d2d_to_bs", "The block d2d_to_bs looks linear"),
    "normalised_linear_as_db": (f"{G}/unit", "The gains look linear"),
    "rows_in_other_order": (f"{G}/cu_to_bs", f"{ELSEWHERE}. Check the order"),
    "rsrp_index_as_path_loss": (f"{G}/cu_to_bs", "If these are RSRP report codes"),
    "pandas_to_json_rounded": (G, "rounded to 10 decimals"),
    "pilot_pool_as_count": (f"{N}/pilots/d2d", "write their labels: [0, 1]"),
    "go_omitempty_pair_pilot": (f"{N}/d2d_pairs/0/pilot", "a pool that was not declared"),
    "max_power_in_watts": (f"{N}/max_power_dbm", "Is it in watts"),
    "go_zero_max_power": (f"{N}/cellular_users/0/max_power_dbm", "a 0 for a missing value"),
    "block_all_null": (f"{G}/d2d_to_bs", "The whole block d2d_to_bs is empty"),
}
MISTAKES = {name: (body_of(name), *found) for name, found in SAVED.items()}
MISTAKES["noise of one hertz"] = body_of(noise_dbm=-174), f"{N}/noise_dbm", "the noise figure"

DB = blocks_db()
ZERO_AT_0_1 = np.array([[1, 0], [1, 1]])
OF_THE_SAME_KINDS = {
    "0 as a path loss": (
        with_block("path_loss_db", abs, "d2d_to_bs", -DB["d2d_to_bs"] * ZERO_AT_0_1),
        f"{G}/d2d_to_bs/0/1",
        "exactly 0 dB",
    ),
    "0 dB made linear": (
        with_block("linear", linear, "d2d_to_bs", linear(DB["d2d_to_bs"] * ZERO_AT_0_1)),
        f"{G}/d2d_to_bs/0/1",
        "exactly 0 dB",
    ),
    "0 in a map": (body_of(gains={"d2d_to_bs": {"b": {"p1": 0}}}), f"{G}/d2d_to_bs/b/p1", "null"),
    "a block of 0": (
        body_of(gains={"cu_to_d2d": [[0] * 4] * 2}),
        f"{G}/cu_to_d2d/0/0",
        "8 gains of exactly 0 dB",
    ),
    "one linear gain": (
        body_of(gains={"d2d_to_bs": [[-99, 3e-12], [-114, -98]]}),
        f"{G}/d2d_to_bs/0/1",
        "A linear gain may have been read as dB",
    ),
    "a linear block among path losses": (
        with_block("path_loss_db", abs, "cu_to_d2d", linear(DB["cu_to_d2d"])),
        f"{G}/cu_to_d2d",
        "looks linear",
    ),
    "path losses among linear blocks": (
        with_block("linear", linear, "d2d_to_bs", -DB["d2d_to_bs"]),
        f"{G}/d2d_to_bs",
        "in another unit",
    ),
    "a linear block among dB over the noise": (
        body_of(
            noise_dbm=0,
            gains=converted("db", lambda db: db + 94)
            | {"cu_to_bs": linear(DB["cu_to_bs"] + 94).tolist()},
        ),
        f"{G}/cu_to_bs",
        "looks linear",
    ),
    "linear over the noise as path losses": (
        body_of("normalised_linear_as_db", {"unit": "path_loss_db"}),
        f"{G}/unit",
        "look linear",
    ),
    "rounded over the noise": (
        body_of(noise_dbm=0, gains=converted("linear", lambda db: linear(db + 94).round(2))),
        G,
        "rounded to 2 decimals",
    ),
    "a count as text": (
        body_of("pilot_pool_as_count", pilots={"d2d": ["12"]}),
        f"{N}/pilots/d2d",
        "[0, 1, …, 11]",
    ),
    "a count of cellular pilots": (
        body_of(
            cellular_users=[{"id": "u1", "cell": "a"}],
            pilots={"cellular": 3},
            gains={"cu_to_bs": [-88, -117], "cu_to_d2d": [-97, -119]},
        )
        | {"assign_pilots": "all"},
        f"{N}/pilots/cellular",
        "[0, 1, 2]",
    ),
    "one pair's maximum in watts": (
        body_of(d2d_pairs=[{"id": "p1", "pilot": 0}, {"id": "p2", "pilot": 1, "max_power_dbm": 1}]),
        f"{N}/d2d_pairs/1/max_power_dbm",
        "for pair 'p2'",
    ),
    "pins in watts": (
        body_of(
            **links("cellular_users", data_power_dbm=0.2), **links("d2d_pairs", data_power_dbm=0.1)
        ),
        f"{N}/cellular_users/0/data_power_dbm",
        "Is it in watts",
    ),
    "a cell's noise of one hertz": (
        body_of(**links("cells", noise_dbm=-167)),
        f"{N}/cells/0/noise_dbm",
        "one hertz",
    ),
    "a pin in mW": (
        body_of(**links("d2d_pairs", pilot_power_dbm=40)),
        f"{N}/d2d_pairs/0/pilot_power_dbm",
        "If it is in mW",
    ),
    "a faint pair": (
        body_of(gains={"d2d_to_d2d": [[-78, -92], [-115, -170]]}),
        f"{G}/d2d_to_d2d/1/1",
        "below -40 dB",
    ),
    "a pair that nobody else hears": (
        body_of(gains={"d2d_to_bs": {"a": {"p1": -99}}, "d2d_to_d2d": [[-78, None], [-115, -82]]}),
        f"{N}/d2d_pairs/1",
        "No other receiver hears",
    ),
}
EVERY = MISTAKES | OF_THE_SAME_KINDS


@pytest.mark.parametrize(("body", "at", "words"), EVERY.values(), ids=EVERY)
def test_a_mistake_gets_one_warning_which_strict_refuses_at_its_place(body, at, words):
    (warning,) = checked(body).warnings
    assert words in warning
    assert faults_every_way(body | {"strict": True}) == [(at, warning)]


@pytest.mark.parametrize(("body", "at", "words"), MISTAKES.values(), ids=MISTAKES)
def test_python_the_command_and_http_solve_a_mistake_and_warn_alike(http, body, at, words):
    result = underlay.solve(body)
    assert result.status == "optimal"
    assert words in result.warnings[0]
    printed = CliRunner().invoke(main, ["solve", "--json", "-"], input=json.dumps(body))
    assert json.loads(printed.stdout)["warnings"] == result.warnings
    assert http.post("/solve?wait=60", json=body).json()["result"]["warnings"] == result.warnings
    refused = http.put("/networks/misread", json=body | {"strict": True})
    assert (refused.status_code, refused.json()["errors"][0]["pointer"]) == (422, at)


@pytest.mark.parametrize(
    ("name", "least_se"),
    [("reference", 4.33), ("pandas_to_json_rounded", 8.26), ("pilot_pool_as_count", 3.78)],
)
def test_a_warning_leaves_the_result_as_it_was(name, least_se):
    assert underlay.solve(saved(name)).summary.min_se == pytest.approx(least_se, abs=0.03)


@pytest.mark.parametrize("shadowing_db", [0, 8])
@pytest.mark.parametrize("form", [dict, as_maps])
@pytest.mark.parametrize(
    ("name", "axis"), [("cu_to_bs", 0), ("cu_to_bs", 1), ("d2d_to_d2d", 0), ("d2d_to_d2d", 1)]
)
def test_rows_or_columns_in_another_order_get_a_warning(name, axis, form, shadowing_db):
    network = drop(1, shadowing_db=shadowing_db)
    shuffled = np.random.default_rng(0).permutation(network["gains"][name], axis=axis)
    network["gains"][name] = shuffled.tolist()
    at, detail = doubts(request(form(network)))[0]
    assert at == f"{G}/{name}"
    assert "Check the order" in detail


@pytest.mark.parametrize("axes", [(2, 0, 1), (2, 1, 0), (0, 2, 1), (1, 2, 0)])
def test_a_cube_with_its_axes_in_another_order_gets_a_warning(axes):
    cube = np.reshape(drop(users=9, pairs=0)["gains"]["cu_to_bs"], (9, 9, 9))
    assert doubts(request(Network.from_arrays(cube, unit="db", **SCALARS), optimize="tied")) == []
    turned = Network.from_arrays(cube.transpose(axes), unit="db", **SCALARS)
    assert ELSEWHERE in doubts(request(turned))[0].detail


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("listed", "columns"), [("cell", "user"), ("user", "cell")])
def test_a_few_columns_by_user_for_a_list_by_cell_get_a_warning_and_so_does_the_reverse(
    listed, columns, seed
):
    network = drop(seed, cells=4, users=3, pairs=0)
    orders = {"cell": np.arange(12), "user": np.arange(12).reshape(4, 3).T.ravel()}

    def warnings(order):
        users = [network["cellular_users"][k] for k in orders[listed]]
        gains = {"unit": "db", "cu_to_bs": np.array(network["gains"]["cu_to_bs"])[:, orders[order]]}
        return doubts(request(network | {"cellular_users": users, "gains": gains}, optimize="tied"))

    assert warnings(listed) == []
    ((at, detail),) = warnings(columns)
    assert at == f"{G}/cu_to_bs"
    assert f"ran {columns} by {columns}" in detail or ELSEWHERE in detail


def test_a_sparse_matrix_in_another_order_is_refused_with_that_cause():
    gains = {"cu_to_bs": [[None, None, -96, -86], [-88, -97, None, None]]}
    assert "check the order" in refusal(checked, body_of(gains=gains)).faults[0].detail


def test_report_codes_under_db_are_not_sent_on_to_path_loss():
    advice = str(refusal(checked, saved("rsrp_index_as_db")))
    assert "--unit rsrp_nr_code" in advice
    assert "path_loss_db" not in advice
    assert "'path_loss_db'" in str(refusal(checked, body_of(gains=converted("db", abs))))


def test_large_linear_gains_over_the_noise_are_refused_naming_linear():
    body = body_of(noise_dbm=0, gains=converted("db", lambda db: linear(db + 110)))
    assert "set it to 'linear'" in refusal(checked, body).faults[0].detail


def test_an_own_gain_of_zero_is_refused_as_perhaps_rounded():
    ((at, detail),) = faults_every_way(body_of("pandas_to_json_own_gain_zero"))
    assert at == f"{G}/cu_to_bs/0/1"
    assert detail.startswith("is 0")
    assert "rounded" in detail
    assert "remove" not in detail


def test_an_own_gain_of_zero_in_a_change_is_refused_as_perhaps_rounded():
    change = {"gains": {"unit": "linear", "cu_to_bs": {"a": {"u2": 0, "u3": 0}}}}
    ((at, detail),) = refusal(apply_change, checked(body_of()), change).faults
    assert at == "/gains/cu_to_bs/a/u2"
    assert "rounded" in detail


OVER_NOISE = body_of(noise_dbm=0, gains=converted("db", lambda db: db + 94))
IN_LINEAR = body_of(gains=converted("linear", linear))
NO_PAIRS_YET = body_of(
    d2d_pairs=[], gains=dict.fromkeys(["d2d_to_bs", "cu_to_d2d", "d2d_to_d2d"], None)
)


def fresh(unit, **blocks):
    return {"gains": {"unit": unit, **blocks}}


def row(*gains):
    return {f"u{k + 1}": gain for k, gain in enumerate(gains)}


CHANGES = {
    "0 dB": (body_of(), fresh("db", cu_to_bs={"b": {"u1": 0}}), "/gains/cu_to_bs/b/u1", "0 dB"),
    "0 dB into linear gains": (
        IN_LINEAR,
        fresh("db", cu_to_bs={"b": {"u1": 0}}),
        "/gains/cu_to_bs/b/u1",
        "write null",
    ),
    "one block linear": (
        body_of(),
        fresh("db", cu_to_bs={"a": {"u1": -90}}, d2d_to_bs={"a": {"p2": 3e-12}}),
        "/gains/d2d_to_bs/a/p2",
        "linear",
    ),
    "linear over the noise": (
        OVER_NOISE,
        fresh("db", cu_to_bs={"a": row(3.98, 0.5, 0.01, 0.006)}),
        "/gains/unit",
        "look linear",
    ),
    "rounded": (
        body_of(),
        fresh("linear", cu_to_bs={"a": row(1.6e-9, 2e-10, 0, 0), "b": row(0, 0, 3e-10, 2.5e-9)}),
        "/gains",
        "rounded to 10 decimals",
    ),
    "report codes": (
        body_of(),
        fresh("path_loss_db", cu_to_bs={"a": {"u1": 84, "u4": 56}, "b": {"u1": 55, "u4": 86}}),
        "/gains/cu_to_bs",
        "report codes",
    ),
    "watts": (
        body_of(),
        {"update": {"d2d_pairs": [{"id": "p2", "max_power_dbm": 0.2}]}},
        "/update/d2d_pairs/0/max_power_dbm",
        "watts",
    ),
    "noise of one hertz": (
        body_of(),
        {"update": {"d2d_pairs": [{"id": "p2", "noise_dbm": -174}]}},
        "/update/d2d_pairs/0/noise_dbm",
        "one hertz",
    ),
}


@pytest.mark.parametrize(("body", "change", "at", "words"), CHANGES.values(), ids=CHANGES)
def test_a_mistake_in_a_change_is_warned_of_once_or_refused_under_strict(
    http, body, change, at, words
):
    assert http.put("/networks/misread", json=body).is_success
    job = http.post("/networks/misread/changes?wait=60", json=change).json()
    # The mistake may also ruin the level, and that warning is about the result.
    (warning,) = (
        text for text in job["result"]["warnings"] if not text.startswith("max_min holds")
    )
    assert words in warning
    assert http.delete("/networks/misread").is_success
    strict = checked(body | {"strict": True})
    assert refusal(apply_change, strict, change).faults == ((at, warning),)


@pytest.mark.parametrize("name", ["pilot_pool_as_count", "go_omitempty_pair_pilot"])
def test_a_put_warns_of_its_pools_though_it_spells_them_out(http, name):
    job = http.put("/networks/misread?wait=60", json=body_of(name)).json()
    assert http.delete("/networks/misread").is_success
    assert job["result"]["warnings"] == list(checked(saved(name)).warnings) != []


def test_the_first_pair_to_join_a_pool_written_as_a_count_gets_a_warning(http):
    body = NO_PAIRS_YET | {"network": NO_PAIRS_YET["network"] | {"pilots": {"d2d": 4}}}
    gains = fresh("db", d2d_to_d2d={"p": {"p": -80}}, d2d_to_bs={"a": {"p": -110}})
    assert http.put("/networks/misread", json=body).is_success
    change = {"join": {"d2d_pairs": [{"id": "p"}]}} | gains
    job = http.post("/networks/misread/changes?wait=60", json=change).json()
    assert http.delete("/networks/misread").is_success
    (warning,) = job["result"]["warnings"]
    assert "[0, 1, 2, 3]" in warning
