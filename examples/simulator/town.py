"""A small town whose channels are not the ones that Underlay's model assumes.

Each base station has a linear array, and hears a device through scatterers around it: the local
scattering model. So devices in similar directions interfere far more than independent fading
would have it. Paths from device to device are Rayleigh, and Rician within a pair.
"""

import numpy as np

from .receivers import Channels, Frame

# Places are complex numbers, in metres. The base stations stand around a square, and face it.
SITES = 200 * np.exp(2j * np.pi * np.arange(6) / 6)
SQUARE_RADIUS_M, PAIR_DISTANCE_M = 170, (10, 30)
ANTENNAS, USERS_PER_CELL, PAIRS = 32, 4, 8
FRAME = Frame(cellular_pilots=USERS_PER_CELL, d2d_pilots=3)

GAIN_AT_1_M_DB, PATH_LOSS_EXPONENT, SHADOWING_DB = -36.5, 3.5, 4
RAYS, ANGULAR_SPREAD_DEG, PAIR_K_FACTOR = 20, 10, 4
CELL_SAMPLES, PAIR_SAMPLES = 256, 2048
SCHEDULED_ANTENNAS, SCHEDULED_LAYERS = 4, 2
DENSER_DB, WALL_LOSS_DB = 15, (0, 20)  # Distances shrink to a good third.


def town(seed: int, fading_seed: int = 0, users_per_cell: int = USERS_PER_CELL) -> Channels:
    """`seed` decides the places and the scatterers, and `fading_seed` the samples of the fading."""
    layout, fading = (
        np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[stream]))
        for stream in (0, 1 + fading_seed)
    )

    def anywhere(count: int) -> np.ndarray:
        return SQUARE_RADIUS_M * np.sqrt(layout.random(count)) * turn(layout, count)

    def gain(receivers: np.ndarray, senders: np.ndarray) -> np.ndarray:
        distance = np.maximum(abs(receivers[:, None] - senders), PAIR_DISTANCE_M[0])
        shadowing = layout.normal(0, SHADOWING_DB, distance.shape)
        return 10 ** ((GAIN_AT_1_M_DB + shadowing) / 10) / distance**PATH_LOSS_EXPONENT

    # Of many places, each cell takes the first few at which it is the strongest.
    places = anywhere(25 * users_per_cell * len(SITES))
    heard = gain(SITES, places)
    chosen = np.concatenate(
        [np.flatnonzero(heard.argmax(0) == cell)[:users_per_cell] for cell in range(len(SITES))]
    )
    pairs = anywhere(PAIRS)
    listeners = pairs + layout.uniform(*PAIR_DISTANCE_M, PAIRS) * turn(layout, PAIRS)
    senders = np.concatenate([places[chosen], pairs])
    gains = np.block([[heard[:, chosen], gain(SITES, pairs)], [gain(listeners, senders)]])

    # [cell, link, ray] from broadside, and then each ray's phase along the half-wavelength array.
    direction = np.angle((senders - SITES[:, None]) / -SITES[:, None])[..., None]
    angle = direction + np.radians(
        layout.normal(0, ANGULAR_SPREAD_DEG, (*direction.shape[:2], RAYS))
    )
    steering = np.exp(1j * np.pi * np.sin(angle)[..., None] * np.arange(ANTENNAS))
    to_cells = turn(fading, (*angle.shape[:2], CELL_SAMPLES, RAYS)) @ steering / np.sqrt(RAYS)

    to_pairs = fading.normal(0, 0.5**0.5, (PAIRS, len(senders), PAIR_SAMPLES, 2)) @ [1, 1j]
    own = np.arange(PAIRS), len(chosen) + np.arange(PAIRS)
    line_of_sight = np.sqrt(PAIR_K_FACTOR) * turn(fading, (PAIRS, PAIR_SAMPLES))
    to_pairs[own] = (to_pairs[own] + line_of_sight) / np.sqrt(1 + PAIR_K_FACTOR)

    return Channels(
        cell=heard.argmax(0)[chosen],
        to_cells=to_cells.swapaxes(1, 2).astype(np.complex64, order="C"),
        to_pairs=to_pairs.astype(np.complex64),
        gain=gains,
        noise_seed=fading_seed,
    )


def scheduled_town(seed: int, fading_seed: int = 0) -> Channels:
    """A denser town, with more users than layers, fewer antennas and no pairs.

    Users are behind walls, so their path loss says little of how much they disturb other cells.
    """
    outdoors = town(seed, fading_seed, users_per_cell=8)
    cells, users = len(SITES), len(outdoors.cell)
    walls_db = np.random.default_rng(seed).uniform(*WALL_LOSS_DB, users)
    return Channels(
        cell=outdoors.cell,
        to_cells=outdoors.to_cells[:, :, :users, :SCHEDULED_ANTENNAS].copy(),
        to_pairs=outdoors.to_pairs[:0, :users],
        gain=outdoors.gain[:cells, :users] * 10 ** ((DENSER_DB - walls_db) / 10),
    )


def turn(random: np.random.Generator, shape: int | tuple[int, ...]) -> np.ndarray:
    """Uniformly random points on the unit circle."""
    return np.exp(2j * np.pi * random.random(shape))
