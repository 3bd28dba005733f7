"""The controller: RSRP, shares and throughput go in, and the `nr` settings come out."""

import uuid
from typing import Any

import numpy as np
from ran import CARRIER, NOISE_DBM, REFERENCE_DBM, Period, Ran

import underlay

Json = dict[str, Any]

ROUNDS, BLOCKS = 4, CARRIER["resource_blocks"]
LINK_CURVE = {"efficiency": 0.7, "gap_db": 7.4, "max_se": 3.9}  # of ns-3's own link adaptation
UNREPORTED_DB = 7  # how far below its weakest report a user's other cells lie, on average
# A device works from its own path loss. The lower α is, the less an error in ours moves its power.
NR = {"alpha": 0.4}
# ns-3 knows each channel exactly. The model comes near that with long pilots in far longer blocks.
IDEAL_ESTIMATES = {"coherence_samples": 100_000, "pilots": {"cellular": [*range(500)]}}


def network_of(ran: Ran, rsrp_dbm: np.ndarray, period: Period) -> Json:
    """From the users' RSRPs, NaN for a cell that one does not report, and from their grants.

    Shares start as a grant in every slot. Open loop's would make much of the users that it starves.
    """
    guessed_dbm = np.nanmin(rsrp_dbm, axis=1, keepdims=True) - UNREPORTED_DB
    gain_db = np.where(np.isnan(rsrp_dbm), guessed_dbm, rsrp_dbm) - REFERENCE_DBM
    users = zip(ran.cell.tolist(), period.resource_blocks.round().tolist(), strict=True)
    return IDEAL_ESTIMATES | {
        "noise_dbm": NOISE_DBM,
        "max_power_dbm": 23,
        "min_power_dbm": -40,
        "carrier": CARRIER,
        "link_adaptation": LINK_CURVE,
        "cells": [{"id": cell, "antennas": 1, "layers": 1} for cell in range(rsrp_dbm.shape[1])],
        "cellular_users": [
            {"id": user, "cell": cell, "share": blocks / BLOCKS, "resource_blocks": int(blocks)}
            for user, (cell, blocks) in enumerate(users)
        ],
        "gains": {"unit": "db", "cu_to_bs": gain_db.T},
    }


def apply(ran: Ran, result: underlay.Result) -> Period:
    """ns-3 sends no TPC commands of use, so what they would add up to goes into a user's P0."""
    cells, users = result.nr.cells, result.nr.cellular_users
    p0_dbm = np.take(cells.p0_nominal_dbm, ran.cell) + users.p0_offset_db + users.closed_loop_db
    return ran.run(p0_dbm, np.take(cells.alpha, ran.cell))


def reports(period: Period) -> list[Json]:
    users = enumerate(zip(period.share, period.throughput_mbps, strict=True))
    return [{"id": user, "share": share, "throughput_mbps": mbps} for user, (share, mbps) in users]


def control(
    client: underlay.Client, ran: Ran, rsrp_dbm: np.ndarray, options: Json
) -> list[tuple[underlay.Result, Period]]:
    """Take over from the open loop in `options["baseline"]`. Each round's result and outcome."""
    name, rounds = f"ns3-{uuid.uuid4().hex[:8]}", []
    network = network_of(ran, rsrp_dbm, ran.run(**options["baseline"]))
    request = {"network": network, "processing": "mmse", "optimize": "tied", "nr": NR} | options
    job = client.put_network(name, request, wait=30)
    try:
        while True:
            job = client.wait(job)
            if job.result is None:
                raise SystemExit(job.error.detail if job.error else f"The solve was {job.status}.")
            period = apply(ran, job.result)
            rounds.append((job.result, period))
            if len(rounds) == ROUNDS:
                return rounds
            measured = {"version": job.network.version, "cellular_users": reports(period)}
            job = client.report_measurements(name, measured, wait=30)
    finally:
        client.delete_network(name)
