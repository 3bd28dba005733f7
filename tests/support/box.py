"""The paper's eight problems on a network, with no limit but each link's maximum power."""

from itertools import product

import numpy as np

from underlay import Network
from underlay.schema.arrays import to_arrays
from underlay.solvers.problem import Problem, Range
from underlay.solvers.reference.paths import Paths

DB = 10 / np.log(10)
EIGHT = ["/".join(n) for n in product(["mr", "zf"], ["max_min", "max_product"], ["data", "joint"])]


def box_problem(network, name):
    processing, objective, optimize = name.split("/")
    system, terms = to_arrays(Network.model_validate(network))
    free = Range(terms.min_mw, terms.max_mw)
    return Problem(
        system=system,
        zero_forcing=processing == "zf",
        objective=objective,
        data=free,
        pilot=Range(terms.max_mw, terms.max_mw) if optimize == "data" else free,
        tied=optimize == "tied",
        weight=terms.weight,
        floor=np.zeros(system.links),
        exact_d2d=False,
        tolerance=0.001 / DB,
    )


def objective_db(problem, powers):
    """The objective at some powers, which must be within their limits."""
    for power, (low, high) in zip(powers, [problem.data, problem.pilot], strict=True):
        assert ((low <= power) & (power <= high)).all()
    return DB * Paths(problem).objective(powers)
