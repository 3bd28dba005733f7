"""How much memory a solve may need, known before it starts."""

from underlay.network.checked_request import CheckedRequest
from underlay.network.linear_units import count_couplings
from underlay.network.listing import LINK_LISTS
from underlay.planning.pilots.user_search import fewest_pilots
from underlay.solvers import reference
from underlay.solvers.methods.interior_point.method import LARGEST_CORE

# Upper estimates, with every option on.
_PER_GAIN = 400
_PER_LINK = 6000  # the request, the result and the basis of GMRES
_CORE_MATRICES = 8


def memory_needed(request: CheckedRequest) -> int:
    """Peak bytes, beyond those of an idle worker.

    The usual options are judged without `network.system`, which the API then need not build.
    """
    network, options = request.network, request.options
    (cells, _, pairs), pools = network.size, network.pools
    needed = _PER_GAIN * count_couplings(network.gains, network.noise_dbm)
    needed += _PER_LINK * network.links
    pilots = (network.lists[name].label("pilot").values for name in LINK_LISTS)
    if options.assign_pilots != "missing" or any(None in labels for labels in pilots):
        needed += 8 * (2 * cells + pairs) * len(pools["d2d"])
    if options.assign_pilots == "all":  # three sums at each cell, and one cell's costs
        needed += 8 * (3 * cells + fewest_pilots(network.system)) * len(pools["cellular"])
    if options.objective == "none":
        return needed
    if options.solver == "reference":
        moving, zero_forcing = options.optimize != "data", options.processing == "zf"
        return needed + reference.memory_needed(network.system, moving, zero_forcing)
    width = min(network.links, LARGEST_CORE) * (2 if options.optimize == "joint" else 1)
    return needed + _CORE_MATRICES * 8 * width**2
