"""Drops in the manner of TR 38.901: seven sites of three sectors, users on their strongest cell."""

import numpy as np

CARRIER_GHZ, DEVICE_HEIGHT_M = 3.5, 1.5
SITES, SECTORS, CANDIDATES = 7, 3, 900

# Site spacing, mast height and least distance in metres; how fast the chance of a line of sight
# falls; then with a line of sight and without: path loss at 1 m and 1 GHz, dB for each decade of
# distance, and shadowing in dB.
SCENARIOS = {
    "UMa": (500, 25, 35, 63, (28.0, 22.0, 4), (13.54, 39.08, 6)),
    "UMi": (200, 10, 10, 36, (32.4, 21.0, 4), (22.4, 35.3, 7.82)),
}


def served_by_strongest(gain_db, users_per_cell, antennas=64):
    """A network of the first few columns of [cell, candidate] that each cell hears best."""
    best = gain_db.argmax(axis=0)
    served = [np.flatnonzero(best == cell)[:users_per_cell] for cell in range(len(gain_db))]
    return {
        "coherence_samples": 200,
        "noise_dbm": -94,
        "max_power_dbm": 23,
        "cells": [{"id": cell, "antennas": antennas} for cell in range(len(gain_db))],
        "cellular_users": [
            {"id": f"ue{user}", "cell": cell, "pilot": pilot}
            for cell, users in enumerate(served)
            for pilot, user in enumerate(users)
        ],
        "d2d_pairs": [],
        "gains": {"unit": "db", "cu_to_bs": gain_db[:, np.concatenate(served)].tolist()},
    }


def sectored_drop(scenario, seed, users_per_cell=4):
    spacing, mast, least, sight_decay, *laws = SCENARIOS[scenario]
    rng = np.random.default_rng(seed)
    sites = spacing * np.append(0, np.exp(1j * np.pi / 3 * np.arange(SITES - 1)))
    radius = rng.uniform(least**2, spacing**2 / 3, CANDIDATES) ** 0.5
    places = rng.choice(sites, CANDIDATES) + radius * np.exp(2j * np.pi * rng.random(CANDIDATES))
    offset = places - sites[:, None]
    ground = np.maximum(abs(offset), least)
    near = np.minimum(18 / ground, 1)
    in_sight = rng.random(ground.shape) < near + (1 - near) * np.exp(-ground / sight_decay)
    decades = np.log10(np.hypot(ground, mast - DEVICE_HEIGHT_M))
    clear, blocked = (
        first + slope * decades + rng.normal(0, shadowing, ground.shape)
        for first, slope, shadowing in laws
    )
    loss_db = np.where(in_sight, clear, blocked) + 20 * np.log10(CARRIER_GHZ)
    boresight = np.exp(2j * np.pi / SECTORS * np.arange(SECTORS))
    off_axis = np.angle(offset[:, None] / boresight[:, None], deg=True)
    element_db = 8 - np.minimum(12 * (off_axis / 65) ** 2, 30)
    gain_db = (element_db - loss_db[:, None]).reshape(SITES * SECTORS, CANDIDATES)
    return served_by_strongest(gain_db.round(2), users_per_cell)
