"""The true optima of small discrete choices, by trying everything."""

import copy
from itertools import chain, combinations, permutations, product

from testbed.networks import links_of, solve, without


def best_over_pilots(network, processing, objective):
    """The greatest objective over all ways to share the D2D pool."""
    network = copy.deepcopy(without(network, []))
    pool, best = network["pilots"]["d2d"], -float("inf")
    for choice in product(range(len(pool)), repeat=len(network["d2d_pairs"])):
        # Labels are interchangeable, so take them up in order.
        if all(t <= max(choice[:i], default=-1) + 1 for i, t in enumerate(choice)):
            for pair, t in zip(network["d2d_pairs"], choice, strict=True):
                pair["pilot"] = pool[t]
            best = max(best, solve(network, processing, objective).summary.objective_db)
    return best


def best_over_all_pilots(network, processing, objective):
    """Likewise with the users' pilots too. The first cell keeps its own, which loses nothing."""
    network = copy.deepcopy(without(network, []))
    _, *cells = (
        [user for user in network["cellular_users"] if user["cell"] == cell["id"]]
        for cell in network["cells"]
    )
    pool, best = network["pilots"]["cellular"], -float("inf")
    for choice in product(*(permutations(pool, len(users)) for users in cells)):
        for user, pilot in zip(chain(*cells), chain(*choice), strict=True):
            user["pilot"] = pilot
        best = max(best, best_over_pilots(network, processing, objective))
    return best


def floors_hold(network, processing, **options):
    """With one floor for all, by the exact max-min, which knows nothing of floors or admission."""
    network = dict(network)
    floor = network.pop("min_se")
    least = solve(network, processing, d2d_model="exact", **options).summary.min_se
    return least is None or least >= floor


def most_served(network, processing):
    """The size of the largest set of links whose floors can all hold."""
    ids = [link["id"] for link in links_of(network)]
    able = [u for u in ids if floors_hold(without(network, set(ids) - {u}), processing)]
    for size in range(len(able), 0, -1):
        for kept in combinations(able, size):
            if floors_hold(without(network, set(ids) - set(kept)), processing):
                return size
    return 0
