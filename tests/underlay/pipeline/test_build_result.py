"""A result's columns are not validated, and pydantic does not write its JSON."""

import json

import pytest

from testbed.networks import drop, solve, wild
from underlay import Result
from underlay.pipeline.build_result import result_json

CASES = {
    "plain": (drop(), {}),
    "no pairs": (drop(pairs=0), {"assign_pilots": "all"}),
    "maps": (wild(1), {"objective": "none"}),
    "dropped links": (drop(shadowing_db=8) | {"min_se": 1}, {"admission": True}),
    "nr": (drop(), {"optimize": "tied", "nr": {"resource_blocks": 51, "subcarrier_khz": 30}}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_result_is_valid_and_its_json_is_the_models_own(case):
    network, options = CASES[case]
    result = solve(network, **options)
    assert bool(result.dropped) == (case == "dropped links")
    assert Result.model_validate(result.model_dump(warnings="error"), strict=True) == result
    assert json.dumps(json.loads(result_json(result))) == json.dumps(result.model_dump())
