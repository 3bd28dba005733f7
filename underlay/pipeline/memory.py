"""How much memory a solve may need, known before it starts."""

from underlay.model.system import NO_PILOT
from underlay.network.checked_request import CheckedRequest
from underlay.planning.pilots.user_search import fewest_pilots
from underlay.solvers import reference
from underlay.solvers.interior_point.method import LARGEST_CORE

# Upper estimates, with every option on.
_PER_GAIN = 400
_PER_LINK = 6000  # the request, the result and the basis of GMRES
_CORE_MATRICES = 8


def memory_needed(request: CheckedRequest) -> int:
    """Peak bytes, beyond those of an idle worker."""
    system, options = request.network.system, request.options
    needed = _PER_GAIN * len(system.gains.value) + _PER_LINK * system.links
    if options.assign_pilots != "missing" or (system.pilot == NO_PILOT).any():
        needed += 8 * (system.receivers + system.cells) * system.d2d_pilots
    if options.assign_pilots == "all":  # three sums at each cell, and one cell's costs
        needed += 8 * (3 * system.cells + fewest_pilots(system)) * system.cellular_pilots
    if options.objective == "none":
        return needed
    if options.solver == "reference":
        moving, zero_forcing = options.optimize != "data", options.processing == "zf"
        return needed + reference.memory_needed(system, moving, zero_forcing)
    width = min(system.links, LARGEST_CORE) * (2 if options.optimize == "joint" else 1)
    return needed + _CORE_MATRICES * 8 * width**2
