"""One block of gains, held as arrays in the user's unit. NaN stands for no coupling."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from underlay.fault_messages import count
from underlay.model.system import Indices, Matrix, Vector

Positions = NDArray[np.int32]  # places in a list


class Entries(NamedTuple):
    """Gains as triplets: the receiver's place in its list, the transmitter's, and the gain."""

    row: Positions
    column: Positions
    values: Vector


def with_nulls(values: NDArray[Any]) -> list[Any]:
    """As lists, with None for NaN."""
    missing = np.isnan(values)
    listed: list[Any] = (
        np.where(missing, np.array(None), values) if missing.any() else values
    ).tolist()
    return listed


@dataclass(frozen=True, eq=False)
class GainMatrix:
    """A dense block."""

    values: Matrix  # [receivers, transmitters]; flat until a network gives it its shape

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GainMatrix) and np.array_equal(
            self.values, other.values, equal_nan=True
        )

    def __hash__(self) -> int:
        return hash(self.values.shape)

    def to_json(self) -> list[Any]:
        return with_nulls(self.values)

    def path(self, entry: int) -> tuple[int | str, ...]:
        """Where an entry is in the block's JSON."""
        return tuple(map(int, np.unravel_index(entry, self.values.shape)))

    def entries(self) -> Entries:
        known = ~np.isnan(self.values)
        row, column = np.nonzero(known)
        return Entries(row.astype(np.int32), column.astype(np.int32), self.values[known])

    def at(self, row: Indices) -> Vector:
        """Each transmitter's gain to the given receiver."""
        return self.values[row, np.arange(len(row))]


@dataclass(frozen=True, eq=False)
class GainMap:
    """A sparse block. Entry k couples `transmitters[column[k]]` to `receivers[row[k]]`."""

    receivers: Sequence[str]
    transmitters: Sequence[str]
    row: Positions
    column: Positions
    values: Vector

    def __post_init__(self) -> None:
        for array in (self.row, self.column, self.values):
            array.flags.writeable = False

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GainMap) and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"GainMap({count(len(self.values), 'gain')})"

    def to_json(self) -> dict[str, dict[str, float | None]]:
        order = np.argsort(self.row, kind="stable")
        start = np.searchsorted(self.row[order], np.arange(len(self.receivers) + 1)).tolist()
        keys = [self.transmitters[column] for column in self.column[order].tolist()]
        values = with_nulls(self.values[order])
        return {
            receiver: dict(zip(keys[first:end], values[first:end], strict=True))
            for receiver, (first, end) in zip(self.receivers, pairwise(start), strict=True)
            if first < end
        }

    def path(self, entry: int) -> tuple[int | str, ...]:
        """Where an entry is in the block's JSON."""
        return self.receivers[self.row[entry]], self.transmitters[self.column[entry]]

    def entries(self) -> Entries:
        return Entries(self.row, self.column, self.values)

    def at(self, row: Indices) -> Vector:
        """Each transmitter's gain to the given receiver."""
        gain = np.full(len(row), np.nan)
        wanted = np.flatnonzero(row.astype(np.int32).take(self.column) == self.row)
        gain[self.column[wanted]] = self.values[wanted]
        return gain


Block = GainMatrix | GainMap

NO_ENTRIES = Entries(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))
EMPTY = GainMap((), (), *NO_ENTRIES)
