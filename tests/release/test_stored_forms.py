"""The bytes that each release stored still mean what they meant."""

import numpy as np
import pytest

from tests.release.recorded import answers_of, assert_same_but_for_additions, releases_with
from tests.release.stored_forms import request_json, warm_start
from underlay import SolveRequest


def stored(release, name):
    return (release / "stored" / f"{name}.bin").read_bytes()


def edits(release):
    return [path.read_bytes() for path in sorted(release.glob("stored/edit-*.bin"))]


@releases_with("stored")
def test_each_stored_request_is_the_one_that_was_sent(release):
    for name, sent in answers_of(release)["requests"].items():
        decoded = request_json(stored(release, f"request-{name}"))
        assert_same_but_for_additions(decoded, sent)
        # Fields that were left out, and those that came later, have their defaults.
        assert decoded == SolveRequest.model_validate(sent).model_dump(mode="json")


@releases_with("stored")
def test_a_stored_network_and_its_edits_make_the_version_that_the_release_showed(release):
    decoded = request_json(stored(release, "network"), edits(release))
    assert_same_but_for_additions(decoded, answers_of(release)["network"]["request"])


@releases_with("stored/edit-0.bin")
def test_a_stored_edit_does_its_own_change_and_no_later_one(release):
    network = request_json(stored(release, "network"), edits(release)[:1])["network"]
    assert [pair["id"] for pair in network["d2d_pairs"]] == ["pair2", 3]
    assert network["d2d_pairs"][1]["max_power_dbm"] == 20
    assert network["gains"]["d2d_to_d2d"] == [[-85.2, None], [None, -84]]
    assert network["gains"]["cu_to_d2d"] == {"pair2": {"ue3": -105.7}, "3": {"ue1": -110}}
    assert network["gains"]["cu_to_bs"][0][3] == -129.3  # which the second edit removes


@releases_with("stored/warm-start.bin")
def test_a_stored_warm_start_holds_the_allocations_powers_and_its_multipliers(release):
    start, result = stored(release, "warm-start"), answers_of(release)["allocation"]["result"]
    data_mw, pilot_mw, multiplier = warm_start(start, stored(release, "network"), edits(release))
    # The bytes end in a row for each link, of these three values in this order.
    rows = np.frombuffer(start, "<f8")[-3 * len(data_mw) :].reshape(-1, 3)
    assert np.array_equal(np.transpose([data_mw, pilot_mw, multiplier]), rows)
    # The powers are the last interior point's, which the solver polishes before it answers.
    for power_mw, field in ((data_mw, "data_power_dbm"), (pilot_mw, "pilot_power_dbm")):
        allocated_dbm = result["cellular_users"][field] + result["d2d_pairs"][field]
        assert 10 * np.log10(power_mw) == pytest.approx(allocated_dbm, abs=0.2)
    # The multipliers of a max-min sum to 1, and the greatest is the bottleneck's.
    ids = result["cellular_users"]["id"] + result["d2d_pairs"]["id"]
    assert multiplier.sum() == pytest.approx(1, abs=0.01)
    assert ids[multiplier.argmax()] == result["summary"]["bottleneck"][0]["id"]


@releases_with("stored/warm-start.bin")
def test_a_stored_warm_start_finds_its_links_by_id_in_another_version(release):
    start, network = stored(release, "warm-start"), stored(release, "network")
    own = np.transpose(warm_start(start, network, edits(release)))  # four users, pair2 and 3
    other = np.transpose(warm_start(start, network))  # four users, pair1 and pair2
    assert np.array_equal(other[[0, 1, 2, 3, 5]], own[:5])
    assert np.isnan(other[4]).all()
