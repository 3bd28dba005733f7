"""From powers on NR's grid to the settings that give them: the `nr` part of a result."""

from typing import Any

import numpy as np
from scipy import sparse

from underlay.model.system import Indices, Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.network.input_warnings.naming import named
from underlay.network.nr_power_control import (
    LEAST_P0_DBM,
    LEAST_P0_OFFSET_DB,
    MOST_P0_DBM,
    MOST_P0_OFFSET_DB,
    ROUNDING_DB,
    USUAL_CAP_DBM,
    power_at_p0_zero_dbm,
)
from underlay.network.options import NrCarrier

_NOMINALS_DBM = np.arange(LEAST_P0_DBM, MOST_P0_DBM + 1, 2)  # TS 38.331 allows only even values
_USUAL_NOMINAL_DBM = -96
_ROUNDEST_DB = 16


def nr_settings(
    network: CheckedNetwork, carrier: NrCarrier, served: Indices, power_dbm: Vector
) -> tuple[dict[str, Any], Vector, list[str]]:
    """The settings, the `served` links' powers exactly as those give them, and any warning."""
    rest_dbm, max_dbm = (
        power_at_p0_zero_dbm(network, carrier)[served],
        network.settings.max_power_dbm[served],
    )
    # Rounded up, since a link at its maximum lies between two settings.
    p0_dbm = np.ceil(power_dbm - rest_dbm - ROUNDING_DB).astype(np.int64)
    is_user, cell = served < network.size.users, network.receiver[served]

    nominal_dbm = _nominals(p0_dbm[is_user], cell[is_user], network.size.cells)
    offset_db, closed_loop_db = _beyond_nominal(p0_dbm[is_user], nominal_dbm[cell[is_user]])

    def vector(name: str, values: Any) -> list[Any]:
        first, chosen = (0, is_user) if name == "cellular_users" else (network.size.users, ~is_user)
        whole = np.full(len(network.lists[name]), None)
        whole[served[chosen] - first] = values
        return list(whole)

    settings = {
        "cells": {
            "p0_nominal_dbm": nominal_dbm.tolist(),
            "alpha": [carrier.alpha] * len(nominal_dbm),
        },
        "cellular_users": {
            "p0_offset_db": vector("cellular_users", offset_db),
            "closed_loop_db": vector("cellular_users", closed_loop_db),
        },
        "d2d_pairs": {
            "p0_dbm": vector("d2d_pairs", np.maximum(p0_dbm[~is_user], LEAST_P0_DBM)),
            "alpha": vector("d2d_pairs", carrier.alpha),
        },
    }
    with_ids = {
        name: {"id": network.lists[name].ids.values} | part for name, part in settings.items()
    }
    asked_dbm = p0_dbm + rest_dbm
    return with_ids, np.minimum(asked_dbm, max_dbm), _uncapped(network, served, asked_dbm)


def _uncapped(network: CheckedNetwork, served: Indices, asked_dbm: Vector) -> list[str]:
    """A warning of links that would send more than is stated, on an ordinary device."""
    excess_db = np.zeros(network.links)
    excess_db[served] = np.minimum(asked_dbm, USUAL_CAP_DBM)
    excess_db[served] -= network.settings.max_power_dbm[served]
    if not (over := excess_db > ROUNDING_DB).any():
        return []
    return [
        f"The settings ask {named(network, over)} for up to {excess_db.max():.2g} dB more than "
        f"max_power_dbm. A device stops only at its own cap, usually {USUAL_CAP_DBM} dBm: check "
        "that it is capped at max_power_dbm, as by the cell's p-Max, or widen its limits."
    ]


def _beyond_nominal(p0_dbm: Indices, nominal_dbm: Indices) -> tuple[Indices, Indices]:
    """A user's offset, and what is left for the closed loop."""
    offset_db = np.clip(p0_dbm - nominal_dbm, LEAST_P0_OFFSET_DB, MOST_P0_OFFSET_DB)
    return offset_db, p0_dbm - nominal_dbm - offset_db


def _nominals(p0_dbm: Indices, cell: Indices, cells: int) -> Indices:
    """Each cell's nominal P0: fewest users that need the closed loop, then the fewest dB of it.

    Among equals it is the roundest number, so that small changes seldom move it. A move would
    reconfigure every user of the cell.
    """
    least, most = (f(p0_dbm, initial=_USUAL_NOMINAL_DBM) for f in (np.min, np.max))
    options = _NOMINALS_DBM[
        (least - _ROUNDEST_DB <= _NOMINALS_DBM) & (most + _ROUNDEST_DB >= _NOMINALS_DBM)
    ]
    _, closed_loop_db = _beyond_nominal(p0_dbm[:, None], options)
    users = np.arange(len(cell))
    by_cell = sparse.csr_array((np.ones(len(cell)), (cell, users)), (cells, len(cell)))
    # The last criterion counts first.
    criteria = np.broadcast_arrays(
        np.abs(options - _USUAL_NOMINAL_DBM),
        -np.gcd(options, _ROUNDEST_DB),
        by_cell @ np.abs(closed_loop_db),
        by_cell @ (closed_loop_db != 0),
    )
    chosen: Indices = options[np.lexsort(criteria)[:, 0]]
    return chosen
