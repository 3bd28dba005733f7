"""From a network as it was written to arrays in linear units."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import count
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from underlay.model.system import Indices, Matrix, SparseGains, System, Terms, Vector
from underlay.schema.base import derived
from underlay.schema.blocks import NO_ENTRIES, Entries, GainMatrix
from underlay.schema.gains import BLOCKS, Unit, blocks_of
from underlay.schema.tables import LINK_LISTS, ids_of, tables_of

if TYPE_CHECKING:
    from underlay.schema.request import Network

# SNR per mW. Below it a gain is 300 dB under the noise at any legal power, and its square would
# bring denormals into the solver.
_NEGLIGIBLE = 1e-40
_PER_DB = math.log(10) / 10


class Pools(NamedTuple):
    cellular: tuple[int | str, ...]
    d2d: tuple[int | str, ...]


class Columns(NamedTuple):
    """The links' own terms with the network's defaults filled in; NaN where there is none."""

    max_power_dbm: Vector
    min_power_dbm: Vector
    min_se: Vector
    data_power_dbm: Vector
    pilot_power_dbm: Vector
    weight: Vector


@derived
def pools_of(network: Network) -> Pools:
    """Each pool as declared, or else its labels in order of first use."""
    pools = []
    for pool, name in zip(Pools._fields, LINK_LISTS, strict=True):
        labels = getattr(network.pilots, pool, None)
        if labels is None:
            labels = tuple(tables_of(network)[name].labels["pilot"].distinct.values())
        pools.append(labels)
    return Pools(*pools)


def pilot_labels(network: Network) -> list[int | str]:
    """The label of each of the system's pilots."""
    cellular, d2d = pools_of(network)
    return [*cellular, *d2d]


def _filled(network: Network, lists: Sequence[str], field: str, default: float | None) -> Vector:
    """A field over two lists, with the default wherever an item sets none."""
    first, second = (len(getattr(network, name)) for name in lists)
    values = np.full(first + second, math.nan if default is None else default, np.float64)
    for name, part in zip(lists, (values[:first], values[first:]), strict=True):
        if (given := tables_of(network)[name].numbers[field]) is not None:
            np.copyto(part, given, where=~np.isnan(given))
    return values


@derived
def columns_of(network: Network) -> Columns:
    defaults = vars(network) | {"weight": 1}
    return Columns(*(_filled(network, LINK_LISTS, f, defaults.get(f)) for f in Columns._fields))


@derived
def noise_dbm_of(network: Network) -> Vector:
    """[receivers]"""
    return _filled(network, ("cells", "d2d_pairs"), "noise_dbm", network.noise_dbm)


@derived
def receivers_of(network: Network) -> Indices:
    """[links]"""
    cells = ids_of(network)["cells"]
    serving = tables_of(network)["cellular_users"].labels["cell"].placed(cells)
    return np.concatenate((serving, np.arange(len(cells), len(cells) + len(network.d2d_pairs))))


def origin(network: Network, block: str) -> tuple[int, int]:
    """The receiver and the link at which a block begins."""
    receivers, transmitters = BLOCKS[block]
    return (
        len(network.cells) if receivers == "d2d_pairs" else 0,
        len(network.cellular_users) if transmitters == "d2d_pairs" else 0,
    )


@derived
def to_arrays(network: Network) -> tuple[System, Terms]:
    """The arrays are shared by every solve of this network: do not write to them."""
    cellular, d2d = pools_of(network)
    system = System(
        gains=rows_of(network),
        receiver=receivers_of(network),
        pilot=_pilots(network),
        antennas=np.array(tables_of(network)["cells"].columns["antennas"], np.int64),
        users=len(network.cellular_users),
        cellular_pilots=len(cellular),
        d2d_pilots=len(d2d),
        coherence_samples=network.coherence_samples,
    )
    columns = columns_of(network)
    terms = Terms(
        max_mw=10 ** (columns.max_power_dbm / 10),
        min_mw=np.fmax(10 ** (columns.min_power_dbm / 10), 0),
        data_pin_mw=10 ** (columns.data_power_dbm / 10),
        pilot_pin_mw=10 ** (columns.pilot_power_dbm / 10),
        min_se=np.fmax(columns.min_se, 0),
        weight=columns.weight,
    )
    return system, terms


def _pilots(network: Network) -> Indices:
    number, tables = count(), tables_of(network)
    return np.concatenate(
        [
            tables[name].labels["pilot"].placed({str(label): next(number) for label in pool})
            for pool, name in zip(pools_of(network), LINK_LISTS, strict=True)
        ]
    )


def _over_noise(values: Matrix, unit: Unit, noise_dbm: Matrix) -> Matrix:
    """SNR per mW, computed in place; 0 for no coupling."""
    if unit == "linear":
        values *= np.exp(-_PER_DB * noise_dbm)
    else:
        values *= _PER_DB if unit == "db" else -_PER_DB
        values -= _PER_DB * noise_dbm
        np.exp(values, out=values)
    values[~(values > _NEGLIGIBLE)] = 0
    return values


def by_rows(network: Network, blocks: Mapping[str, Entries]) -> SparseGains:
    """Some of a network's gains in the solver's form, but with any zeros left in."""
    noise_dbm, parts = noise_dbm_of(network), [NO_ENTRIES]
    for name, (rows, columns, values) in blocks.items():
        top, left = origin(network, name)
        parts.append(Entries(rows + top, columns + left, values))
    row, link, value = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(row.astype(np.int64) << 32 | link, kind="stable")
    row = row[order]
    return SparseGains(
        np.searchsorted(row, np.arange(len(noise_dbm) + 1, dtype=np.int32)),
        link[order].astype(np.uint32),
        _over_noise(value[order], network.gains.unit, noise_dbm[row]),
    )


@derived
def rows_of(network: Network) -> SparseGains:
    blocks, noise_dbm = blocks_of(network.gains), noise_dbm_of(network)
    receivers, links = len(noise_dbm), len(receivers_of(network))
    in_matrices = sum(b.values.size for b in blocks.values() if isinstance(b, GainMatrix))
    if in_matrices == receivers * links > 0:
        # Matrices throughout: already in the order of rows, so there is nothing to sort.
        whole = np.empty((receivers, links))
        for name, block in blocks.items():
            if block.values.size:
                (top, left), (height, width) = origin(network, name), block.values.shape
                whole[top : top + height, left : left + width] = block.values
        value = _over_noise(whole, network.gains.unit, noise_dbm[:, None]).ravel()
        link = np.tile(np.arange(links, dtype=np.uint32), receivers)
        start = np.arange(receivers + 1) * links
    else:
        start, link, value = by_rows(network, {name: b.entries() for name, b in blocks.items()})
    if value.all():
        return SparseGains(start, link, value)
    kept = np.flatnonzero(value)
    return SparseGains(np.searchsorted(kept, start), link[kept], value[kept])


# The same on any pilots.
PILOT_FREE = (ids_of, columns_of, noise_dbm_of, receivers_of, rows_of)
