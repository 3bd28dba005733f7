"""From powers on NR's grid to the settings that give them: the `nr` part of a result."""

from collections.abc import Iterator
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
from underlay.planning.plan import Plan

_NOMINALS_DBM = np.arange(LEAST_P0_DBM, MOST_P0_DBM + 1, 2)  # TS 38.331 allows only even values
_USUAL_NOMINAL_DBM = -96
_ROUNDEST_DB = 16
_NOTABLE_DB, _NOTABLE_FRACTION = 1, 0.1  # of a lack of headroom, and of the links that have it


def nr_settings(
    network: CheckedNetwork, carrier: NrCarrier, plan: Plan, power_dbm: Vector
) -> tuple[dict[str, Any], Vector, list[str]]:
    """The settings, the served links' powers exactly as those give them, and any warnings."""
    served, cells = plan.served, network.size.cells
    is_user, receiver = served < network.size.users, network.receiver[served]
    if plan.open_loop is None:
        alpha = np.full(cells + network.size.pairs, carrier.alpha)
        rest_dbm = power_at_p0_zero_dbm(network, carrier)[served]
        # Rounded up, since a link at its maximum lies between two settings.
        p0_dbm = np.ceil(power_dbm - rest_dbm - ROUNDING_DB).astype(np.int64)
        nominal_dbm = _nominals(p0_dbm[is_user], receiver[is_user], cells)
    else:
        chosen_dbm, alpha = plan.open_loop[0].astype(np.int64), plan.open_loop[1]
        rest_dbm = power_at_p0_zero_dbm(network, carrier, alpha[network.receiver])[served]
        p0_dbm, nominal_dbm = chosen_dbm[receiver], chosen_dbm[:cells]
    offset_db, closed_loop_db = _beyond_nominal(p0_dbm[is_user], nominal_dbm[receiver[is_user]])

    def vector(name: str, values: Any) -> list[Any]:
        first, chosen = (0, is_user) if name == "cellular_users" else (network.size.users, ~is_user)
        whole = np.full(len(network.lists[name]), None)
        whole[served[chosen] - first] = values
        return list(whole)

    settings = {
        "cells": {"p0_nominal_dbm": nominal_dbm.tolist(), "alpha": alpha[:cells].tolist()},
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
    asked_dbm = np.full(network.links, np.nan)
    asked_dbm[served] = p0_dbm + rest_dbm
    sent_dbm = np.minimum(asked_dbm, network.settings.max_power_dbm)[served]
    warnings = [*_limits_not_kept(network, asked_dbm), *_out_of_headroom(network, asked_dbm)]
    return with_ids, sent_dbm, warnings


def _out_of_headroom(network: CheckedNetwork, asked_dbm: Vector) -> Iterator[str]:
    short = np.count_nonzero(asked_dbm > network.settings.max_power_dbm + _NOTABLE_DB)
    keeps_grants = network.schedule is not None and network.narrowing is None
    if keeps_grants and short >= max(_NOTABLE_FRACTION * network.links, 1):
        yield (
            f"The settings ask {short:,} of {network.links:,} links for more than max_power_dbm. "
            "The prediction lets them keep their grants: if your scheduler narrows those instead, "
            "give the carrier's grant_step."
        )


def _limits_not_kept(network: CheckedNetwork, asked_dbm: Vector) -> Iterator[str]:
    excess_db = np.minimum(asked_dbm, USUAL_CAP_DBM) - network.settings.max_power_dbm
    if (over := excess_db > ROUNDING_DB).any():
        yield (
            f"The settings ask {named(network, over)} for up to {excess_db[over].max():.2g} dB "
            f"more than max_power_dbm. A device stops only at its own cap, usually {USUAL_CAP_DBM} "
            "dBm: check that it is capped at max_power_dbm, as by the cell's p-Max."
        )
    if (under := asked_dbm < network.settings.min_power_dbm - ROUNDING_DB).any():
        yield (
            f"The settings leave {named(network, under)} below min_power_dbm, since one P0 cannot "
            "keep every limit in the cell: widen the limits, or choose nr.per 'user'."
        )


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
