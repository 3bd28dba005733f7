"""Requests for cells that schedule their users."""

import io

import numpy as np
import pytest
from click.testing import CliRunner

import underlay
from service.cli import main
from tests.support.importing import EXAMPLES, MATRIX, ids, imported, refused

USERS = "ue,x,y\na,-90,-110\nb,-100,-115\nc,-118,-95\n"
CARRIER = {"resource_blocks": 51, "subcarrier_khz": 30}
SCHEDULED = MATRIX | CARRIER | {"layers": 2, "coherence_samples": None}


def options_of(request):
    return {name: value for name, value in request.items() if name != "network"}


def test_layers_bring_an_operators_defaults_and_no_pilots():
    request = imported(USERS, SCHEDULED)
    assert options_of(request) == {
        "processing": "mmse",
        "objective": "harmonic_mean",
        "optimize": "tied",
        "baseline": "tuned",
    }
    network = request["network"]
    assert network["cells"][0] == {"id": "x", "antennas": 64, "layers": 2}
    assert network["cellular_users"][0] == {"id": "a", "cell": "x"}
    assert (network["carrier"], network["link_adaptation"]["max_se"]) == (CARRIER, 4.6)
    assert (network["coherence_samples"], len(network["pilots"]["cellular"])) == (168, 24)
    assert request.warnings == []


def test_a_grant_step_goes_into_the_carrier_and_needs_one():
    assert imported(USERS, SCHEDULED, grant_step=4)["network"]["carrier"]["grant_step"] == 4
    assert "--grant-step needs --resource-blocks" in refused(USERS, MATRIX, grant_step=4)
    assert "--grant-step" in refused(USERS, SCHEDULED, grant_step=0)


def test_options_that_are_given_hold_though_they_are_the_defaults_without_layers():
    paper = {"processing": "mr", "objective": "max_min", "optimize": "data"}
    request = imported(USERS, SCHEDULED, baseline="full_power", **paper)
    assert options_of(request) == paper | {"baseline": "full_power"}
    assert options_of(imported(USERS, MATRIX)) == paper | {"assign_pilots": "all"}


def test_a_prediction_with_layers_has_nothing_to_optimise_or_to_tune():
    request = imported(USERS, SCHEDULED, objective="none")
    assert options_of(request) == {"processing": "mmse", "objective": "none", "optimize": "data"}


def test_the_command_turns_a_drive_test_into_settings_that_beat_the_best_common_ones():
    ends = ("", "_1", "_2", "_3")
    command = ["import", str(EXAMPLES / "drive_test.csv"), "--transmitter=@row"]
    command += [x for end in ends for x in (f"--receiver=pci{end}", f"--value=rsrp{end}")]
    command += ["--unit=rsrp_dbm", "--reference-dbm=15", "--noise-dbm=-96", "--max-power-dbm=23"]
    command += ["--antennas=4", "--layers=2", "--resource-blocks=51", "--subcarrier-khz=30"]
    result = underlay.solve(CliRunner().invoke(main, [*command, "--nr=cell"]).stdout_bytes)
    assert (result.options.processing, result.options.objective) == ("mmse", "harmonic_mean")
    assert result.summary.p5_mbps > 1.2 * result.baseline.summary.p5_mbps


@pytest.mark.parametrize("baseline", ["-90,0.8", (-90, 0.8)], ids=str)
def test_the_baseline_and_nr_are_those_of_a_request(baseline):
    request = imported(USERS, MATRIX | CARRIER, baseline=baseline, nr="cell")
    assert request["baseline"] == {"p0_dbm": -90, "alpha": 0.8}
    assert (request["nr"], request["optimize"]) == ({"per": "cell"}, "tied")


def test_a_cell_with_layers_takes_more_points_than_a_block_has_samples():
    np.save(saved := io.BytesIO(), np.linspace(-80, -120, 500))
    request = imported(saved.getvalue(), {"axes": "user", "unit": "db", "layers": 1})
    assert len(ids(request)) == 500


def test_shares_are_the_mean_or_the_newest_of_a_users_rows():
    text = "t,ue,cell,level,used\n1,a,x,-90,0.5\n1,a,y,-99,\n2,a,x,-90,0.1\n2,b,y,-95,\n"

    def shares(**options):
        request = imported(text, layers=1, share="used", **options)
        return [user.get("share") for user in request["network"]["cellular_users"]]

    assert (shares(), shares(latest="t")) == ([0.3, None], [0.1, None])
    message = refused(text.replace("0.5", "50"), share="used")
    assert "row 2, column 'used': '50' is not a share" in message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layers": 0}, "--layers is 0"),
        ({"nr": "cell"}, "--nr needs --resource-blocks and --subcarrier-khz"),
        ({"baseline": "-90,1"}, "--baseline needs --resource-blocks and --subcarrier-khz"),
        ({"resource_blocks": 51}, "--resource-blocks needs --subcarrier-khz"),
        (CARRIER | {"subcarrier_khz": 20}, "--subcarrier-khz is 20"),
        (CARRIER | {"baseline": "-90"}, "give P0 in dBm and alpha"),
        (CARRIER | {"baseline": "-90,80"}, "--baseline: its alpha is 80"),
        (CARRIER | {"nr": "cell", "optimize": "data"}, "tied"),
    ],
)
def test_a_slip_in_a_scheduled_option_is_refused_by_its_flag(options, message):
    assert message in refused(USERS, MATRIX, **options)
