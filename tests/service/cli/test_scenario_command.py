import json
from typing import get_args

import pytest
from click.testing import CliRunner

from service.cli import main
from service.cli.scenario import OBJECTIVES
from underlay.formats.reading import read_request
from underlay.network.options import ObjectiveName
from underlay.scenarios.drops import Setup, draw_network


def scenario(options=""):
    return CliRunner().invoke(main, ["scenario", *options.split()])


def test_scenario_prints_the_papers_setup_by_default():
    assert json.loads(scenario().stdout) == {
        "network": draw_network(Setup(), 0),
        "processing": "mr",
        "objective": "max_min",
        "optimize": "data",
    }


def test_every_option_reaches_the_request():
    printed = scenario(
        "--seed 7 --cells 6 --users 2 --pairs 4 --pilots 3 --antennas 64 --pair-distance 30 "
        "--shadowing 8 --heard-by 5 --coherence-samples 90 --strongest-cell "
        "--processing ZF --objective max_product --optimize joint"
    )
    assert json.loads(printed.stdout) == {
        "network": draw_network(Setup(6, 2, 4, 3, 64, 30, 8, 5, 90, True), 7),
        "processing": "zf",
        "objective": "max_product",
        "optimize": "joint",
    }


def test_layers_give_the_same_drop_with_users_that_take_turns():
    options = "--users 12 --layers 4 --processing mmse --objective harmonic_mean --baseline tuned"
    printed = json.loads(scenario(options).stdout)
    network = printed.pop("network")
    assert network["gains"] == draw_network(Setup(users=12), 0)["gains"]
    assert {cell["layers"] for cell in network["cells"]} == {4}
    assert network["cellular_users"][0] == {"id": "ue0", "cell": "cell0"}
    assert network["carrier"] == {"resource_blocks": 51, "subcarrier_khz": 30}
    assert list(printed.values()) == ["mmse", "harmonic_mean", "data", "tuned"]


def test_a_guarantee_and_admission_reach_the_request():
    printed = json.loads(scenario("--objective min_power --min-se 0.5 --admission").stdout)
    assert (printed["network"]["min_se"], printed["admission"]) == (0.5, True)


@pytest.mark.parametrize(
    "options",
    ["--min-se 0.5 --admission", "--layers 2", "--baseline tuned", "--heard-by 4 --processing zf"],
)
def test_the_archive_holds_the_same_request_as_the_json(options):
    archive, text = (scenario(f"{options} {form}").stdout_bytes for form in ("--npz", ""))
    assert archive.startswith(b"PK")
    assert read_request(archive) == read_request(text)


def test_it_offers_every_objective():
    assert get_args(ObjectiveName) == OBJECTIVES


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("--objective min_power", "--min-se"),
        ("--min-se -1", "min_se"),
        ("--layers 0", "layers is 0"),
        ("--cells 0", "cells is 0"),
        ("--processing zf --antennas 8", "antennas"),
        ("--users 200", "coherence_samples"),
        ("--cells 25000", "125,010 links"),
        ("--cells 1000 --users 10", "--heard-by"),
    ],
)
def test_a_request_that_could_not_be_solved_is_not_printed(options, reason):
    refused = scenario(options)
    assert (refused.exit_code > 0, refused.stdout) == (True, "")
    assert reason in refused.stderr
