"""How a peer's run is judged, and what the tables then say of it."""

import time

from benchmarks.peers import FIXED_POINT
from benchmarks.solver.against_peers import Run, causes, run_peer, summary, time_ratios
from benchmarks.solver.harness import network
from testbed.box import box_problem, objective_db
from underlay.solvers.problem import Powers

PROBLEM = box_problem(network(55, 0), "mr/max_min/data")
OPTIMUM = FIXED_POINT.solve(PROBLEM, 30)


def run(solve, **limit):
    peer = FIXED_POINT._replace(solve=solve)
    return run_peer(peer, PROBLEM, objective_db(PROBLEM, OPTIMUM), **limit)


def test_a_right_answer_after_the_time_limit_is_a_failure():
    def slow(problem, seconds):
        time.sleep(0.05)
        return OPTIMUM

    assert causes([run(slow)]) == {}
    late = run(slow, limit_s=0.01)
    assert causes([late]) == {"It needed over 0.01 s.": 1}
    assert summary([late]) == "1 failed"
    assert time_ratios([late], [Run(1.0, 0.0)]) == []


def test_a_peer_that_raises_has_its_cause_reported():
    crashed = run(lambda problem, seconds: 1 / 0)
    assert causes([crashed, crashed]) == {"ZeroDivisionError: division by zero": 2}


def test_a_peer_that_stops_short_is_reported_and_gives_no_ratio():
    short = run(lambda problem, seconds: Powers(problem.data.high_mw, problem.pilot.high_mw))
    assert causes([short]) == {"It stopped over 0.002 dB short.": 1}
    assert summary([short]).endswith(", 1 short")
    assert time_ratios([short], [Run(1.0, 0.0)]) == []
