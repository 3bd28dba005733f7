"""From gains as they were written to the solver's: SNR per mW sent, as sparse rows."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from underlay.model.system import Indices, Matrix, SparseGains, Vector
from underlay.network.gain_blocks import NO_ENTRIES, Entries, GainMatrix, Positions
from underlay.network.gain_set import BLOCKS, GainSet, Unit, convert

# SNR per mW. Below it a gain is 300 dB under the noise at any legal power, and its square would
# bring denormals into the solver.
_NEGLIGIBLE = 1e-40
_FEW_ENTRIES = 5000  # as in a change; they are sorted in less time than SciPy takes to set up
_LN_PER_DB = math.log(10) / 10


class Dimensions(NamedTuple):
    """The four blocks tile one matrix: cells then pairs down, users then pairs across."""

    cells: int
    users: int
    pairs: int

    def origin(self, block: str) -> tuple[int, int]:
        """The receiver and the link at which a block begins."""
        receivers, transmitters = BLOCKS[block]
        return (
            self.cells if receivers == "d2d_pairs" else 0,
            self.users if transmitters == "d2d_pairs" else 0,
        )


def snr_gains(gains: GainSet, size: Dimensions, noise_dbm: Vector) -> SparseGains:
    """Every gain over its receiver's noise."""
    receivers, links = size.cells + size.pairs, size.users + size.pairs
    matrices = {name: b for name, b in gains.blocks.items() if isinstance(b, GainMatrix)}
    if sum(block.values.size for block in matrices.values()) == receivers * links > 0:
        # Matrices throughout: already in the order of rows, so there is nothing to sort.
        whole = np.empty((receivers, links))
        for name, block in matrices.items():
            (top, left), (height, width) = size.origin(name), block.values.shape
            whole[top : top + height, left : left + width] = block.values
        value = _over_noise(whole, gains.unit, noise_dbm[:, None]).ravel()
        link = np.tile(np.arange(links, dtype=np.uint32), receivers)
        start = np.arange(receivers + 1) * links
    else:
        entries = {name: block.entries() for name, block in gains.blocks.items()}
        start, link, value = snr_entries(entries, gains.unit, size, noise_dbm)
    if value.all():
        return SparseGains(start, link, value)
    kept = np.flatnonzero(value)
    return SparseGains(np.searchsorted(kept, start), link[kept], value[kept])


def snr_entries(
    blocks: Mapping[str, Entries], unit: Unit, size: Dimensions, noise_dbm: Vector
) -> SparseGains:
    """Like `snr_gains` for only some entries, and with a 0 left in where there is no coupling."""
    parts = [NO_ENTRIES]
    for name, block in blocks.items():
        top, left = size.origin(name)
        parts.append(Entries(block.row + top, block.column + left, block.values))
    row, link, value = map(np.concatenate, zip(*parts, strict=True))
    start, link, value = _by_rows(
        Entries(row, link, value), len(noise_dbm), size.users + size.pairs
    )
    if np.count_nonzero(noise_dbm != noise_dbm[:1]):
        noise_dbm = noise_dbm.repeat(np.diff(start))
    else:
        noise_dbm = noise_dbm[:1]
    return SparseGains(start, link.astype(np.uint32), _over_noise(value, unit, noise_dbm))


def _by_rows(entries: Entries, height: int, width: int) -> tuple[Indices, Positions, Vector]:
    """As compressed sparse rows."""
    row, column, values = entries
    if len(values) <= _FEW_ENTRIES:
        order = np.argsort(row * np.int64(width) + column)
        return np.bincount(row + 1, minlength=height + 1).cumsum(), column[order], values[order]
    from scipy.sparse import coo_array  # here, since a client seldom needs it

    # A counting sort, so it takes linear time in whatever order the entries come.
    rows = coo_array((values, (row, column)), (height, width)).tocsr()
    return rows.indptr.astype(np.int64), rows.indices, rows.data


def count_couplings(gains: GainSet, noise_dbm: Vector) -> int:
    """At least as many entries as `snr_gains` has, and as many if all receivers' noise is equal."""
    least_db = math.log(_NEGLIGIBLE) / _LN_PER_DB + noise_dbm.min(initial=np.inf)
    least = convert(least_db, "db", gains.unit)
    stronger = np.less if gains.unit == "path_loss_db" else np.greater
    return sum(int(np.count_nonzero(stronger(b.values, least))) for b in gains.blocks.values())


def _over_noise(values: Matrix, unit: Unit, noise_dbm: Matrix) -> Matrix:
    """SNR per mW, computed in place; 0 for no coupling."""
    if unit == "linear":
        values *= np.exp(-_LN_PER_DB * noise_dbm)
    else:
        values *= _LN_PER_DB if unit == "db" else -_LN_PER_DB
        values -= _LN_PER_DB * noise_dbm
        np.exp(values, out=values)
    values[~(values > _NEGLIGIBLE)] = 0
    return values
