"""From a network as it was written to arrays in linear units."""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import count
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from underlay.model.system import NO_PILOT, Gains, Indices, Matrix, System, Terms, Vector
from underlay.schema.base import derived
from underlay.schema.blocks import GainMatrix
from underlay.schema.gains import BLOCKS, NOUN, Ids, Unit, blocks_of

if TYPE_CHECKING:
    from underlay.schema.request import Network

Table = defaultdict[str, tuple[Any, ...]]  # a field → its value in each item of a list

LINK_LISTS = ("cellular_users", "d2d_pairs")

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
def tables_of(network: Network) -> dict[str, Table]:
    """Each list by columns, which is several times faster to read than model by model."""
    tables = {}
    for name in NOUN:
        table: Table = defaultdict(tuple)
        if rows := list(map(vars, getattr(network, name))):
            values = map(itemgetter(*rows[0]), rows)
            table.update(zip(rows[0], zip(*values, strict=True), strict=True))
        tables[name] = table
    return tables


@derived
def ids_of(network: Network) -> Ids:
    return {
        name: dict(zip(map(str, table["id"]), count()))
        for name, table in tables_of(network).items()
    }


@derived
def pools_of(network: Network) -> Pools:
    """Each pool as declared, or else its labels in order of first use."""
    pools = []
    for pool, name in zip(Pools._fields, LINK_LISTS, strict=True):
        labels = getattr(network.pilots, pool, None)
        if labels is None:
            used = dict.fromkeys(tables_of(network)[name]["pilot"])
            labels = tuple({str(label): label for label in used if label is not None}.values())
        pools.append(labels)
    return Pools(*pools)


def pilot_labels(network: Network) -> list[int | str]:
    """The label of each of the system's pilots."""
    cellular, d2d = pools_of(network)
    return [*cellular, *d2d]


def _filled(given: tuple[float | None, ...], default: float | None) -> Vector:
    fill = math.nan if default is None else default
    if given.count(None) == len(given):
        return np.full(len(given), fill, np.float64)
    return np.array([fill if value is None else value for value in given], np.float64)


@derived
def columns_of(network: Network) -> Columns:
    _, users, pairs = tables_of(network).values()
    defaults = vars(network) | {"weight": 1}
    return Columns(*(_filled(users[f] + pairs[f], defaults.get(f)) for f in Columns._fields))


@derived
def noise_dbm_of(network: Network) -> Vector:
    """[receivers]"""
    cells, _, pairs = tables_of(network).values()
    return _filled(cells["noise_dbm"] + pairs["noise_dbm"], network.noise_dbm)


@derived
def receivers_of(network: Network) -> Indices:
    """[links]"""
    cells = ids_of(network)["cells"]
    serving = [cells[str(cell)] for cell in tables_of(network)["cellular_users"]["cell"]]
    return np.array([*serving, *range(len(cells), len(cells) + len(network.d2d_pairs))], np.int64)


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
        gains=_gains(network),
        receiver=receivers_of(network),
        pilot=_pilots(network),
        antennas=np.array([cell.antennas for cell in network.cells], np.int64),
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
    pilots: list[int] = []
    number = count()
    for pool, name in zip(pools_of(network), LINK_LISTS, strict=True):
        index = {str(label): next(number) for label in pool}
        labels = tables_of(network)[name]["pilot"]
        place = {label: NO_PILOT if label is None else index[str(label)] for label in set(labels)}
        pilots += map(place.__getitem__, labels)
    return np.array(pilots, np.int64)


def _over_noise(values: Matrix, unit: Unit, noise_dbm: Matrix) -> Matrix:
    """SNR per mW, computed in place."""
    if unit == "linear":
        values *= np.exp(-_PER_DB * noise_dbm)
        return values
    values *= _PER_DB if unit == "db" else -_PER_DB
    values -= _PER_DB * noise_dbm
    return np.exp(values, out=values)


@derived
def _gains(network: Network) -> Gains:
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
        link = np.tile(np.arange(links), receivers)
        start = np.arange(receivers + 1) * links
    else:
        parts = []
        for name, block in blocks.items():
            (top, left), (rows, columns, values) = origin(network, name), block.entries()
            parts.append((rows + top, columns + left, values))
        row, link, value = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(row, kind="stable")
        row, link = row[order], link[order].astype(np.int64)
        value = _over_noise(value[order], network.gains.unit, noise_dbm[row])
        start = np.searchsorted(row, np.arange(receivers + 1))
    heard = value > _NEGLIGIBLE
    if heard.all():
        return Gains(start, link, value)
    kept = np.flatnonzero(heard)
    return Gains(np.searchsorted(kept, start), link[kept], value[kept])


PILOT_FREE = (ids_of, columns_of, noise_dbm_of, receivers_of, _gains)  # the same on any pilots
