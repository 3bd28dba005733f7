"""How much memory a solve may need, known before it starts."""

from underlay.model.system import NO_PILOT
from underlay.schema.arrays import to_arrays
from underlay.schema.request import SolveRequest
from underlay.solvers import reference
from underlay.solvers.interior_point.method import LARGEST_CORE

# Upper estimates, with every option on.
_PER_GAIN = 400
_PER_LINK = 6000  # the request, the result and the basis of GMRES
_CORE_MATRICES = 8


def memory_needed(request: SolveRequest) -> int:
    """Peak bytes, beyond those of an idle worker."""
    system, _ = to_arrays(request.network)
    needed = _PER_GAIN * len(system.gains.value) + _PER_LINK * system.links
    if request.assign_pilots == "d2d" or (system.pilot == NO_PILOT).any():
        needed += 8 * (system.receivers + system.cells) * system.d2d_pilots
    if request.objective == "none":
        return needed
    if request.solver == "reference":
        moving, zero_forcing = request.optimize != "data", request.processing == "zf"
        return needed + reference.memory_needed(system, moving, zero_forcing)
    width = min(system.links, LARGEST_CORE) * (2 if request.optimize == "joint" else 1)
    return needed + _CORE_MATRICES * 8 * width**2
