"""The benchmark's drops: drawn once, and then read from the user's cache folder."""

import os
import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from tempfile import mkdtemp
from typing import NamedTuple

import numpy as np

from examples.simulator.link_adaptation import McsTable
from examples.simulator.receivers import Channels, Frame

# Raise the folder's number whenever tr38901.py draws something else.
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "underlay", "field-1")
CELLULAR_PILOTS, D2D_PILOTS = 4, 4
SCENARIOS = ("UMi", "UMa")
INDOOR_SHARE = {"UMi": 0.8, "UMa": 0}  # of scheduled users
IID_SEED = 100  # Not that of any pilot noise.


class Drop(NamedTuple):
    """One network under two independent sets of fading samples and pilot noise."""

    seed: int
    frame: Frame
    reported: Channels  # what the devices measure
    scored: Channels  # what the figures come from

    def halved(self):
        """With half the fading samples, for a long run."""
        reported, scored = (
            replace(
                channels,
                to_cells=np.split(channels.to_cells, 2, axis=1)[0],
                to_pairs=np.split(channels.to_pairs, 2, axis=2)[0],
            )
            for channels in (self.reported, self.scored)
        )
        return self._replace(reported=reported, scored=scored)


def from_the_extra(module):
    """Import one of the modules that need the extra `field`."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        sys.exit(f"The field benchmark needs {error.name}: pip install --editable '.[field]'")


def from_sionna(name, function, *arguments):
    """The arrays that a function of tr38901.py returns, which the cache keeps under this name."""
    folder = CACHE / name
    if not folder.exists():
        draw = getattr(from_the_extra("benchmarks.field.tr38901"), function)
        print(f"Drawing {folder}", file=sys.stderr, flush=True)
        arrays = draw(*arguments)
        CACHE.mkdir(parents=True, exist_ok=True)
        unfinished = Path(mkdtemp(dir=CACHE))
        for field, array in arrays.items():
            np.save(unfinished / f"{field}.npy", array)
        unfinished.rename(folder)
    return {path.stem: np.asarray(np.load(path, mmap_mode="r")) for path in folder.iterdir()}


def both_sets(stored, pairs):
    """The reported and the scored channels, with the same users with pairs and without."""
    _, cells, *_ = stored["to_cells"].shape
    count = len(stored["gain"]) - cells if pairs else 0
    links = len(stored["cell"]) + count
    return [
        Channels(
            cell=stored["cell"],
            to_cells=stored["to_cells"][which, :, :, :links],
            to_pairs=stored["to_pairs"][which, :count, :links],
            gain=stored["gain"][: cells + count, :links],
            noise_seed=which,
        )
        for which in range(2)
    ]


def load(scenario, seed, *, pairs=False):
    """Four outdoor users in every cell of 64 antennas, all on the air at once."""
    stored = from_sionna(f"{scenario}-outdoor-{seed}", "draw", scenario, seed, 64, 0, False)
    frame = Frame(CELLULAR_PILOTS, D2D_PILOTS if pairs else 0)
    return Drop(seed, frame, *both_sets(stored, pairs))


def load_scheduled(scenario, seed, *, pairs=False, antennas=16):
    """The reported and the scored channels of users that are to be scheduled."""
    name, indoors = f"{scenario}-scheduled-{antennas}-{seed}", INDOOR_SHARE[scenario]
    return both_sets(from_sionna(name, "draw", scenario, seed, antennas, indoors, True), pairs)


def mcs_table():
    return McsTable(**from_sionna("bler", "pusch_bler"))


def uncorrelated(channels):
    """The same gains under the fading that Underlay's model assumes."""
    rng = np.random.default_rng(IID_SEED)

    def rayleigh(like, axes):
        parts = rng.standard_normal((*like.shape, 2), np.float32)
        fading = parts.view(np.complex64)[..., 0]
        return fading / np.sqrt((abs(fading) ** 2).mean(axes, keepdims=True))

    return replace(
        channels,
        to_cells=rayleigh(channels.to_cells, (1, 3)),
        to_pairs=rayleigh(channels.to_pairs, 2),
    )
