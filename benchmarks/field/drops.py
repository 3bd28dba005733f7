"""The benchmark's drops: drawn once, and then read from the user's cache folder."""

import os
import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from tempfile import mkdtemp
from typing import NamedTuple

import numpy as np

from examples.simulator.receivers import Channels, Frame

# Raise the folder's number whenever tr38901.py draws something else.
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "underlay", "field-1")
CELLULAR_PILOTS, D2D_PILOTS = 4, 4
PAIRS, INDOOR_SHARE = 21, 0.8
IID_SEED = 100  # Not that of any pilot noise.


class Drop(NamedTuple):
    """One network under two independent sets of fading samples and pilot noise."""

    seed: int
    frame: Frame
    reported: Channels  # what the devices measure
    scored: Channels  # what the figures come from

    def shared(self):
        """With reports that have no sampling error, since they measure what is scored."""
        return self._replace(reported=self.scored)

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


def draw_into(folder, scenario, seed, indoor):
    draw = from_the_extra("benchmarks.field.tr38901").draw
    print(f"Drawing {folder}, about a minute", file=sys.stderr, flush=True)
    arrays = draw(scenario, INDOOR_SHARE * indoor, 0 if indoor else PAIRS, seed)
    CACHE.mkdir(parents=True, exist_ok=True)
    unfinished = Path(mkdtemp(dir=CACHE))
    for name, array in arrays.items():
        np.save(unfinished / f"{name}.npy", array)
    unfinished.rename(folder)


def load(scenario, seed, *, pairs=False, indoor=False):
    """A drop has the same cellular users with its pairs and without."""
    folder = CACHE / f"{scenario}-{'indoor' if indoor else 'outdoor'}-{seed}"
    if not folder.exists():
        draw_into(folder, scenario, seed, indoor)
    stored = {path.stem: np.asarray(np.load(path, mmap_mode="r")) for path in folder.iterdir()}
    count = PAIRS if pairs else 0
    links, receivers = len(stored["cell"]) + count, len(stored["covariance"]) + count
    sets = (
        Channels(
            cell=stored["cell"],
            to_cells=stored["to_cells"][which, :, :, :links],
            to_pairs=stored["to_pairs"][which, :count, :links],
            gain=stored["gain"][:receivers, :links],
            covariance=stored["covariance"][:, :links],
            noise_seed=which,
        )
        for which in range(2)
    )
    return Drop(seed, Frame(CELLULAR_PILOTS, D2D_PILOTS if pairs else 0), *sets)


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
        covariance=None,
    )
