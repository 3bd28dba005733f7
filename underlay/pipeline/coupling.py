"""Power control for any receiver whose SINRs are given as arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from underlay.errors import Fault, InvalidRequest
from underlay.fault_messages import refuse, show
from underlay.model.kernels.compilation import uncompiled_if_sooner
from underlay.model.system import SparseGains, System, Vector
from underlay.pipeline.build_problem import DB_PER_LN, FLOOR_ROUNDING
from underlay.pipeline.status import judge
from underlay.planning.plan import allocate
from underlay.schema.result import Status
from underlay.solvers.deadline import Deadline
from underlay.solvers.objectives import OBJECTIVES, objective_value
from underlay.solvers.problem import Problem, Range

_SILENT = 1e-9  # a link that the objective turns off sends this share of any power that matters
_MAY_BE_ZERO = ("coupling", "min_power", "min_sinr")
_WIDEST_RATIO = 1e30  # of a received power to the noise, beyond which doubles run out


@dataclass(frozen=True, slots=True)
class CouplingAnswer:
    """`status`, `gap_db` and `objective_db` are as in a `Result`."""

    power: Vector
    sinr: Vector
    status: Status
    gap_db: float | None
    objective_db: float


@uncompiled_if_sooner()
def solve_coupling(
    signal: ArrayLike,
    coupling: ArrayLike | sparse.sparray,
    noise: ArrayLike,
    max_power: ArrayLike,
    objective: str = "max_min",
    *,
    min_power: ArrayLike = 0,
    min_sinr: ArrayLike = 0,
    weight: ArrayLike = 1,
    tolerance_db: float = 0.001,
    time_limit_s: float = 30,
) -> CouplingAnswer:
    """The best powers for n links with the SINRs

        SINR[u] = signal[u] · power[u] / (coupling[u] @ power + noise[u]).

    `coupling` is [n, n], dense or sparse, and its diagonal counts. The other arrays are [n], or one
    number for all links. Everything is linear, in any one unit of power. `objective` is any that a
    request takes but "none", with SE = log₂(1 + SINR). If the floors `min_sinr` cannot all hold,
    the status says so, and as many are kept as the search finds room for.

    >>> import numpy as np
    >>> answer = solve_coupling(0.6, 0.1 * (1 - np.eye(5)), noise=0.1, max_power=0.8)
    >>> answer.status, answer.power.tolist(), round(float(answer.sinr.min()), 4)
    ('optimal', [0.8, 0.8, 0.8, 0.8, 0.8], 1.1429)

    Raises `InvalidRequest`, which names the argument at fault.
    """
    matrix = _matrix(coupling)
    links = matrix.shape[0]
    signal, noise = _vector("signal", signal, links), _vector("noise", noise, links)
    high, low = _vector("max_power", max_power, links), _vector("min_power", min_power, links)
    floor, weight = _vector("min_sinr", min_sinr, links), _vector("weight", weight, links)
    tolerance_db = _vector("tolerance_db", tolerance_db, 1).item()
    deadline = Deadline(_vector("time_limit_s", time_limit_s, 1).item())
    refuse(_conflicts(objective, low, high, weight, matrix @ high / noise, signal * high / noise))

    system = _system(signal, matrix, noise)
    if OBJECTIVES[objective].may_silence:
        low = np.maximum(low, _silent_powers(system, high, floor))
    problem = Problem(
        system,
        objective,
        data=Range(low, high),
        pilot=Range(high, high),
        tied=False,
        weight=weight,
        floor=floor * (1 + FLOOR_ROUNDING),
        exact_d2d=False,
        tolerance=tolerance_db / DB_PER_LN,
    )
    plan = allocate(problem, False, deadline)
    sinrs, powers = plan.sinrs(), plan.solution.powers
    objective_db = DB_PER_LN * objective_value(problem, powers, sinrs)
    status, gap_db = judge(plan, objective_db, unmet=bool((sinrs[0] < floor).any()))
    return CouplingAnswer(powers.data_mw, sinrs[0], status, gap_db, objective_db)


def _system(signal: Vector, coupling: sparse.csr_array, noise: Vector) -> System:
    """As `model/coupling.py` reads it. Every diagonal entry is stored, since it is a link's own."""
    links, (row, column, value) = np.arange(len(noise)), sparse.find(coupling)
    entries = (
        np.append(value / noise[row], 0 * noise),
        (np.append(row, links), np.append(column, links)),
    )
    rows = sparse.coo_array(entries, coupling.shape).tocsr()
    gains = SparseGains(rows.indptr.astype(np.int64), rows.indices.astype(np.uint32), rows.data)
    return System(
        gains,
        receiver=links,
        pilot=np.zeros_like(links),
        antennas=np.ones_like(links),
        users=len(links),
        cellular_pilots=0,
        d2d_pilots=0,
        coherence_samples=1,
        sinr_offset=signal / noise,
        processing="coupling",
    )


def _silent_powers(system: System, high: Vector, floor: Vector) -> Vector:
    """Far under a link's maximum, under what its floor needs, and under the noise everywhere."""
    assert system.sinr_offset is not None
    loudest = system.sinr_offset / np.where(floor > 0, np.minimum(floor, 1), 1)
    np.maximum.at(loudest, system.gains.link, system.gains.value)
    return _SILENT * np.minimum(high, 1 / loudest)


def _matrix(given: Any) -> sparse.csr_array:
    array = given if sparse.issparse(given) else _numbers("coupling", given)
    if len(array.shape) != 2 or not 0 < array.shape[0] == array.shape[1]:
        detail = (
            f"Give a square matrix, with a row for each link. This has the shape {array.shape}."
        )
        raise InvalidRequest([Fault("coupling", detail)])
    entries = sparse.coo_array(array)
    entries.data = _numbers("coupling", entries.data)
    refuse(_out_of_range("coupling", entries.data, entries.coords))
    return entries.tocsr()


def _vector(name: str, given: ArrayLike, links: int) -> Vector:
    values = _numbers(name, given)
    if values.shape not in ((), (links,)):
        wanted = "one number" if links == 1 else f"one number, or one for each of the {links} links"
        raise InvalidRequest([Fault(name, f"Give {wanted}. This has the shape {values.shape}.")])
    refuse(_out_of_range(name, values.ravel(), (np.arange(links),) if values.ndim else ()))
    return np.full(links, values)


def _numbers(name: str, given: Any) -> Vector:
    try:
        if not np.iscomplexobj(given):
            return np.asarray(given, np.float64)
    except (TypeError, ValueError):
        pass
    detail = "Give real numbers, in rows of one length. The power of a complex gain h is |h|²."
    raise InvalidRequest([Fault(name, detail)])


def _out_of_range(name: str, values: Vector, places: tuple[Any, ...]) -> Iterator[Fault]:
    fits, least = (values >= 0, "at least 0") if name in _MAY_BE_ZERO else (values > 0, "above 0")
    for i in np.flatnonzero(~(fits & np.isfinite(values))):
        place = f"{name}{[int(axis[i]) for axis in places] or ''}"
        yield Fault(place, f"This is {values[i]:g}. Give a finite number {least}, not in dB.")


def _conflicts(
    objective: str, low: Vector, high: Vector, weight: Vector, inr: Vector, snr: Vector
) -> Iterator[Fault]:
    """`inr` and `snr` are each link's interference and signal over its noise, at full power."""
    if objective not in list(OBJECTIVES):
        yield Fault("objective", f"{show(objective)} is unknown. Use one of {list(OBJECTIVES)}.")
    if objective == "min_power" and np.ptp(weight):
        yield Fault("weight", "The least power is the same under any weights. Leave them out.")
    if weight.max() / _WIDEST_RATIO > weight.min():
        yield Fault("weight", "These span over 300 dB. Bring them closer together.")
    for u in np.flatnonzero(low > high):
        yield Fault(f"min_power[{u}]", f"{low[u]:g} is above its max_power of {high[u]:g}.")
    for u in np.flatnonzero((np.maximum(inr, snr) > _WIDEST_RATIO) | (snr < 1 / _WIDEST_RATIO)):
        yield Fault(
            f"noise[{u}]", "It is over 300 dB from what its link receives. Check the units."
        )
