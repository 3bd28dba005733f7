"""Two peers for max-min with fixed pilot powers, where each SINR constraint is linear.

One is the classic fixed-point iteration in NumPy. The other is the paper's bisection, on HiGHS.
"""

from time import monotonic

import highspy
import numpy as np
from scipy import sparse

from benchmarks.peers.model import FixedPilots
from underlay.solvers.problem import Powers, Problem


def fixed_point(problem: Problem, seconds: float) -> Powers:
    """The normalised fixed point. The least and the greatest SINR bracket the optimum."""
    end, model = monotonic() + seconds, FixedPilots(problem)
    coupling, noise, spread = model.coupling, model.noise, np.exp(problem.tolerance)
    power = np.ones(model.links)
    while monotonic() < end:
        for _ in range(4):  # the test below costs more than a round
            last, needed = power, coupling @ power + noise
            power = needed / needed.max()
        sinr = last / needed
        if sinr.max() <= spread * sinr.min():
            return model.powers(np.log(power))
    raise TimeoutError("The fixed point ran out of time.")


def bisection(problem: Problem, seconds: float) -> Powers:
    """Bisection on one HiGHS model: only the diagonal changes, and the basis carries over."""
    model = FixedPilots(problem)
    links, noise = model.links, model.noise
    # In units of the noise: (1/SINR - coupling) @ power >= 1.
    coupling = model.coupling * noise / noise[:, None]
    rows = sparse.csr_array(np.eye(links) - coupling)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("time_limit", float(seconds))  # of all the runs together
    highs.addVars(links, np.zeros(links), 1 / noise)
    highs.changeColsCost(links, np.arange(links), np.ones(links))
    unbounded = np.full(links, np.inf)
    highs.addRows(links, np.ones(links), unbounded, rows.nnz, rows.indptr, rows.indices, rows.data)

    best = np.zeros(links)
    reached, beyond = -model.costs(best).max(), -np.log(noise.max())
    while beyond - reached > problem.tolerance:
        level = (reached + beyond) / 2
        for link, value in enumerate(np.exp(-level) - coupling.diagonal()):
            highs.changeCoeff(link, link, value)
        highs.run()
        match highs.getModelStatus():
            case highspy.HighsModelStatus.kOptimal:
                reached, best = level, np.log(noise * highs.getSolution().col_value)
            case highspy.HighsModelStatus.kInfeasible:
                beyond = level
            case status:
                raise RuntimeError(f"HiGHS stopped with {status.name}.")
    return model.powers(best)
