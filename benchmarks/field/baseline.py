"""Tuned open loop's figures. Tuning takes longer than all the rest, so they are cached."""

import ast
import hashlib
import inspect
import json
from typing import NamedTuple

import numpy as np

from benchmarks.field.drops import CACHE
from examples.simulator import open_loop, receivers

# A change to the tuning or to the receivers makes every cached figure out of date.
SOURCE = [ast.dump(ast.parse(inspect.getsource(module))) for module in (open_loop, receivers)]


class Tuned(NamedTuple):
    setting: tuple[int, ...]
    se: np.ndarray  # of the links that are present


def for_least(network, near=None):
    """An `OpenLoop` at its best for the least SE."""
    return cached(network, ("least", near), lambda: network.tuned_for_least(near))


def cached(network, task, find_setting):
    channels = network.channels
    key = hashlib.sha256(repr((SOURCE, task, network.frame, network.processing)).encode())
    for array in (channels.gain, channels.to_cells[0, :, 0], network.pilot, network.on_air):
        key.update(array.tobytes())
    path = CACHE / "open-loop" / f"{key.hexdigest()}.json"
    if not path.exists():
        setting = find_setting()
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".part")
        unfinished.write_text(json.dumps([setting, network.se(setting).tolist()]))
        unfinished.rename(path)
    setting, se = json.loads(path.read_text())
    return Tuned(tuple(setting), np.array(se))
