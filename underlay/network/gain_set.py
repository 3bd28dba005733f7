"""A network's four blocks of gains, and the units that they may be written in."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from underlay.model.system import Vector
from underlay.network.gain_blocks import Block

Unit = Literal["db", "linear", "path_loss_db"]
NO_COUPLING = {"db": -np.inf, "linear": 0.0, "path_loss_db": np.inf}


class Ends(NamedTuple):
    """The lists that a block's rows and columns follow."""

    receivers: str
    transmitters: str


BLOCKS = {
    "cu_to_bs": Ends("cells", "cellular_users"),
    "d2d_to_bs": Ends("cells", "d2d_pairs"),
    "cu_to_d2d": Ends("d2d_pairs", "cellular_users"),
    "d2d_to_d2d": Ends("d2d_pairs", "d2d_pairs"),
}


class GainSet(NamedTuple):
    unit: Unit
    blocks: Mapping[str, Block]  # by the names in BLOCKS

    @property
    def entries(self) -> int:
        """How many there are, a matrix's nulls included."""
        return sum(block.values.size for block in self.blocks.values())

    def extremes(self) -> Vector:
        """The least and the greatest of the gains as written; NaN if there are none."""
        blocks = [block.values for block in self.blocks.values() if block.values.size]
        if not blocks:
            return np.full(2, np.nan)
        least = np.fmin.reduce([np.fmin.reduce(values, axis=None) for values in blocks])
        return np.array([least, np.fmax.reduce([np.fmax.reduce(v, axis=None) for v in blocks])])


def to_db(values: Vector, unit: Unit) -> Vector:
    if unit != "linear":
        return values if unit == "db" else -values
    return 10 * np.log10(np.where(values > 0, values, np.nan))


def convert(values: Vector, unit: Unit, target: Unit) -> Vector:
    if unit == target:
        return values
    db = to_db(values, unit)
    if target == "linear":
        return 10 ** (np.minimum(db, 3000) / 10)  # finite, and still refused as too strong
    return db if target == "db" else -db
