"""Removing and admitting many links at once, as power control shows who is in whose way.

A sweep costs one pass over the gains, and a search takes a few hundred, whatever the network's
size. The figures here are empirical: doing more at once is faster, and serves fewer links.
"""

from dataclasses import replace
from itertools import count
from math import ceil

import numpy as np

from underlay.model.system import Mask, Vector
from underlay.planning import sizes
from underlay.planning.admission.floor_checks import PAIR_FIRST
from underlay.planning.admission.power_control import Point, PowerControl

_FIRST_SWEEPS, _SWEEPS = 12, 4  # before the first removal, and between two
_SHARE = 0.1  # of the number of stuck links, removed in each round
_ROUNDS_PER_CORRECTION = 10
_BLAME_HOPS, _TRACE_HOPS = 2, 4  # along the interference
_BATCHES, _TRIAL_SWEEPS = 6, 6  # in which links are tried, and the sweeps before any is refused
_GUILTY = 0.5  # of a stuck link's trouble: a newcomer that has caused so much is refused
_BEYOND_REACH = 0.2  # in ln mW above its maximum: no correction saves a link that needs more
_NOTHING = 1e-9  # a smaller rise in ln disturbance is rounding error


def thinned(control: PowerControl, point: Point) -> Point:
    """Remove the most blamed links, round by round, until the floors of the rest hold."""
    for round_ in count():
        sweeps = _SWEEPS if round_ else _FIRST_SWEEPS
        point, stuck = control.settle(point, sweeps, hasty=round_ % _ROUNDS_PER_CORRECTION > 0)
        if not stuck.any():
            break
        # Past the deadline all stuck links go, which serves fewer but ends soon.
        leaving = stuck > 0 if control.checks.deadline.passed() else _worst(control, point, stuck)
        point = replace(point, kept=point.kept & ~leaving)
    return point


def _worst(control: PowerControl, point: Point, stuck: Vector) -> Mask:
    """The links to remove in this round."""
    blame = _blame(control, point, stuck) * np.where(control.checks.is_pair, PAIR_FIRST, 1)
    # Of links that disturb each other, only the most blamed goes in one round.
    peaks = np.flatnonzero(blame > np.maximum(control.suffered(point, blame), 0))
    worst_first = peaks[np.argsort(-blame[peaks], kind="stable")]
    worst = np.zeros_like(point.kept)
    worst[worst_first[: ceil(_SHARE * np.count_nonzero(stuck))]] = True
    worst[blame.argmax()] = True  # There may be no peak, and every round must remove a link.
    return worst


def _blame(control: PowerControl, point: Point, stuck: Vector) -> Vector:
    """Stuck links share their shortfalls with those that disturb them, and these with theirs."""
    # A link at its minimum sends no more for being disturbed, so it passes nothing on.
    passes_on, blame, hop = (stuck > 0) | control.can_fall(point), stuck, stuck
    for _ in range(_BLAME_HOPS):
        hop = control.caused(point, hop * passes_on)
        blame = blame + hop
    return np.where(point.kept & control.checks.removable, blame, 0)


def with_those_that_fit(control: PowerControl, point: Point, candidates: Mask) -> Point:
    """Admit those of the candidates that fit, batch by batch. No kept link gives way.

    If none fits, the point comes back as it is.
    """
    links = control.checks.in_turn(candidates & ~point.kept)
    one_by_one = len(candidates) <= sizes.ONE_BY_ONE or len(links) <= sizes.FEW_REFUSED
    for batch in links[:, None] if one_by_one else np.array_split(links, _BATCHES):
        new = np.zeros_like(point.kept)
        new[batch] = True
        while new.any() and not control.checks.deadline.passed():
            trial, refused = _trial(control, point, new)
            if not refused.any():
                point = trial
                break
            new &= ~refused
    return point


def _trial(control: PowerControl, base: Point, new: Mask) -> tuple[Point, Mask]:
    """The point with the `new` links let in, and those of them that are to blame if it fails."""
    point = _joined(control, base, new)
    shortfall = control.shortfall(point)
    hopeless = new & (point.x + shortfall / control.slope(point) > control.high + _BEYOND_REACH)
    if hopeless.any():
        return point, hopeless
    point, stuck = control.settle(control.step(point, shortfall), _TRIAL_SWEEPS)
    if not stuck.any():
        return point, np.zeros_like(new)
    risen = np.maximum(-np.expm1(base.x - point.x), 0)
    guilt = _traced(control, point, stuck > 0, new, risen * base.kept)
    # The guiltiest is always refused, so the next trial is a smaller one.
    return point, new & (guilt >= min(_GUILTY, guilt[new].max()))


def _joined(control: PowerControl, base: Point, new: Mask) -> Point:
    x = np.where(new, control.least, base.x)
    return Point(base.kept | new, x, np.zeros(len(x)), base.correction)


def _traced(control: PowerControl, point: Point, stuck: Mask, new: Mask, risen: Vector) -> Vector:
    """How many stuck links each newcomer is to blame for. `risen` is the added share of a power.

    Each stuck link passes one unit back to those whose added power it hears, in proportion. They do
    the same, and a newcomer keeps what reaches it.
    """
    risen = np.where(new, 1, risen)
    heard = np.maximum(control.suffered(point, risen), _NOTHING)
    guilt = stuck.astype(np.float64)
    for _ in range(_TRACE_HOPS):
        guilt = guilt * new + risen * control.caused(point, guilt * ~new / heard)
    return guilt


def with_user_for_pair(control: PowerControl, point: Point, user: int) -> Point:
    """Admit a cellular user in place of the pair that is most in its way, if it then fits."""
    new = np.arange(len(point.kept)) == user
    crowded, stuck = control.settle(_joined(control, point, new), _FIRST_SWEEPS)
    blame = _blame(control, crowded, stuck) * control.checks.is_pair
    if not blame.any():
        return point
    without = replace(point, kept=point.kept & (np.arange(len(new)) != blame.argmax()))
    swapped = with_those_that_fit(control, control.lowered(without), new)
    return swapped if swapped.kept[user] else point
