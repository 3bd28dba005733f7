"""What Sionna gives: drops by its TR 38.901 models, and BLER tables. Nothing else imports it."""

import json
from importlib.resources import files

import numpy as np
import torch
from sionna.phy import config
from sionna.phy.channel.tr38901 import PanelArray, UMa, UMi
from sionna.phy.nr.utils import decode_mcs_index
from sionna.sys import gen_hexgrid_topology

CARRIER_HZ = 3.5e9
CELLS, PAIRS = 21, 21
USERS_PER_CELL = 4  # Without a scheduler, every cell has one for each pilot.
SCHEDULED_USERS = 8 * CELLS
CANDIDATES_PER_SECTOR = 40  # Enough that four of them have each cell as their strongest.
PAIR_DISTANCE_M = (10, 30)
SPEED_M_S = 3 / 3.6
INSTANTS, INSTANTS_PER_S = 16, 0.5  # A device moves 19 wavelengths from one to the next.
CELL_SAMPLES, PAIR_SAMPLES = 192, 1024  # In each of the two sets. One antenna fades more than 64.

# By the number of antennas: rows, columns and polarisation.
PANELS = {
    1: (1, 1, "single", "V", "38.901", CARRIER_HZ),
    4: (1, 2, "dual", "cross", "38.901", CARRIER_HZ),
    16: (2, 4, "dual", "cross", "38.901", CARRIER_HZ),
    64: (4, 8, "dual", "cross", "38.901", CARRIER_HZ),
}
DEVICE = (1, 1, "single", "V", "omni", CARRIER_HZ)


def uplink(model, receiver):
    return model(CARRIER_HZ, "low", PanelArray(*DEVICE), PanelArray(*receiver), "uplink")


class Layout:
    """Seven sites of three sectors with wraparound, and many places where a device could be."""

    def __init__(self, scenario, indoor_share, antennas, rng):
        self.model = uplink({"UMa": UMa, "UMi": UMi}[scenario], PANELS[antennas])
        topology = gen_hexgrid_topology(
            batch_size=1,
            num_rings=1,
            num_ut_per_sector=CANDIDATES_PER_SECTOR,
            scenario=scenario.lower(),
            indoor_probability=indoor_share,
            min_ut_velocity=SPEED_M_S,
            max_ut_velocity=SPEED_M_S,
        )
        self.place, self.sites, self.tilt, self.boresight, self.velocity = topology[:5]
        self.indoor, self.nearest_image = topology[5], topology[7]
        self.seeds = rng.integers(2**31, size=self.place.shape[1])

    def clusters_to_cells(self, device, instants):
        """[cell, cluster, instant, antenna]. A device has the same rays on every call."""
        config.seed = int(self.seeds[device])
        self.model.reset_topology()
        self.model.set_topology(
            ut_loc=self.place[:, [device]],
            bs_loc=self.sites,
            ut_orientations=self.tilt[:, [device]],
            bs_orientations=self.boresight,
            ut_velocities=self.velocity[:, [device]],
            in_state=self.indoor[:, [device]],
            bs_virtual_loc=self.nearest_image[:, :, [device]],
        )
        coefficients, _ = self.model(instants, INSTANTS_PER_S)
        return coefficients[0, :, :, 0, 0].permute(0, 2, 3, 1).contiguous().numpy()

    def clusters_to_pairs(self, devices, pairs, rng):
        """[pair, device, cluster, instant, 1], by UMi with both ends at a device's height."""
        senders = self.place[0, devices].numpy()
        angle = rng.uniform(0, 2 * np.pi, pairs)
        step = np.stack([np.cos(angle), np.sin(angle), np.zeros(pairs)], axis=1)
        listeners = senders[-pairs:] + rng.uniform(*PAIR_DISTANCE_M, (pairs, 1)) * step

        shifts = (self.nearest_image[0] - self.sites[0, :, None]).reshape(-1, 3).numpy()
        images = listeners[:, None] + np.unique(shifts.round(), axis=0)
        distance = np.linalg.norm(images[:, None] - senders[None, :, None], axis=-1)
        nearest = images[np.arange(pairs)[:, None], distance.argmin(-1)]

        model = uplink(UMi, DEVICE)
        model.set_topology(
            ut_loc=self.place[:, devices],
            bs_loc=torch.tensor(listeners[None], dtype=torch.float32),
            ut_orientations=self.tilt[:, devices],
            bs_orientations=torch.zeros(1, pairs, 3),
            ut_velocities=self.velocity[:, devices],
            in_state=self.indoor[:, devices],
            bs_virtual_loc=torch.tensor(nearest[None], dtype=torch.float32),
        )
        coefficients, _ = model(INSTANTS, INSTANTS_PER_S)
        return coefficients[0, :, 0, :, 0, :, :, None].numpy()


def mean_gain(clusters):
    """Per antenna, from [..., cluster, instant, antenna]."""
    return (abs(clusters) ** 2).mean((-1, -2)).sum(-1)


def fading(clusters, samples, rng):
    """Independent samples [path, sample, antenna] from [path, cluster, instant, antenna].

    Each takes every cluster at a random instant and with a random phase, as a move in time and in
    frequency would. Each path's samples are scaled to a mean square of exactly 1.
    """
    paths, count, instants, antennas = clusters.shape
    mixture = np.zeros((samples, count, instants), np.complex64)
    drawn = np.empty((paths, samples, antennas), np.complex64)
    for path in range(paths):
        instant = rng.integers(instants, size=(samples, count, 1))
        phase = rng.uniform(0, 2 * np.pi, (samples, count, 1)).astype(np.float32)
        mixture[:] = 0
        np.put_along_axis(mixture, instant, np.cos(phase) + 1j * np.sin(phase), axis=2)
        drawn[path] = mixture.reshape(samples, -1) @ clusters[path].reshape(-1, antennas)
    return drawn / np.sqrt((abs(drawn) ** 2).mean((1, 2), keepdims=True))


def attach_anywhere(layout, candidates):
    """The first candidates' clusters, by their strongest cells. So the cells' loads differ."""
    heard = {
        device: layout.clusters_to_cells(device, INSTANTS)
        for device in candidates[:SCHEDULED_USERS]
    }
    return dict(sorted(heard.items(), key=lambda item: mean_gain(item[1]).argmax()))


def attach_evenly(layout, candidates):
    """Take candidates in turn until each cell has four for which it is the strongest.

    Returns each one's clusters, cell by cell.
    """
    served = [{} for _ in range(CELLS)]
    for device in candidates:
        # One instant gives the gains to about 1 dB, and most candidates are turned away on that.
        for instants in (1, INSTANTS):
            clusters = layout.clusters_to_cells(device, instants)
            users = served[mean_gain(clusters).argmax()]
            if len(users) == USERS_PER_CELL:
                break
        else:
            users[device] = clusters
        if sum(map(len, served)) == CELLS * USERS_PER_CELL:
            return {device: clusters for users in served for device, clusters in users.items()}
    raise RuntimeError("a cell is the strongest for too few places: raise CANDIDATES_PER_SECTOR")


def draw(scenario, seed, antennas, indoor_share, scheduled):
    """The arrays of `Channels`, with two sets of samples. Users come cell by cell."""
    torch.set_num_threads(1)
    config.seed, rng = seed, np.random.default_rng(seed)
    layout = Layout(scenario, indoor_share, antennas, rng)
    places = rng.permutation(len(layout.seeds)).tolist()
    heard = (attach_anywhere if scheduled else attach_evenly)(layout, places[PAIRS:])
    users = len(heard)
    heard |= {device: layout.clusters_to_cells(device, INSTANTS) for device in places[:PAIRS]}

    links = len(heard)
    to_cells = np.empty((2, CELLS, CELL_SAMPLES, links, antennas), np.complex64)
    gain = np.empty((CELLS + PAIRS, links))
    for link, clusters in enumerate(heard.values()):
        gain[:CELLS, link] = mean_gain(clusters)
        for samples in to_cells:
            samples[:, :, link] = fading(clusters, CELL_SAMPLES, rng)

    pair_samples = CELL_SAMPLES if scheduled else PAIR_SAMPLES
    to_pairs = np.empty((2, PAIRS, links, pair_samples), np.complex64)
    for pair, clusters in enumerate(layout.clusters_to_pairs(list(heard), PAIRS, rng)):
        gain[CELLS + pair] = mean_gain(clusters)
        for samples in to_pairs:
            samples[pair] = fading(clusters, pair_samples, rng)[..., 0]
    cell = gain[:CELLS, :users].argmax(0)
    return {"to_cells": to_cells, "to_pairs": to_pairs, "gain": gain, "cell": cell}


def pusch_bler():
    """The arrays of `McsTable`: PUSCH up to 64QAM, for the longest code blocks that Sionna has."""
    tables = json.loads((files("sionna.sys") / "bler_tables/PUSCH_table1.json").read_text())
    curves = tables["category"]["0"]["index"]["1"]["MCS"]
    bits, code_rate = decode_mcs_index(torch.tensor([*map(int, curves)]), transform_precoding=True)
    return {
        "se": (bits * code_rate).numpy(),
        "sinr_db": np.array([curve["SNR_db"] for curve in curves.values()]),
        "bler": np.array([curve["CBS"]["2000"]["BLER"] for curve in curves.values()]),
    }
