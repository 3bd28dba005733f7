"""The paper's eight problems on a network, with no limit but each link's maximum power."""

from itertools import product

from testbed.networks import request
from underlay.formats.reading import checked
from underlay.pipeline.build_problem import DB_PER_LN, problem_of
from underlay.solvers.reference.sinr_terms import Channels

EIGHT = ["/".join(n) for n in product(["mr", "zf"], ["max_min", "max_product"], ["data", "joint"])]


def box_problem(network, name):
    """The solvers' form of one of the `EIGHT`, such as "mr/max_min/data"."""
    return problem_of(checked(request(network, *name.split("/"))))


def objective_db(problem, powers):
    """The objective at some powers, which must be within their limits."""
    for power, (low, high) in zip(powers, [problem.data, problem.pilot], strict=True):
        assert ((low <= power) & (power <= high)).all()
    return DB_PER_LN * Channels(problem).objective(powers)
