"""Choosing the floors to keep in a large network, where a solve for each link would not finish.

The steps are those of `priced_search`, remove and then put back, but they are `bulk_moves`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from underlay.model.system import Mask
from underlay.planning import sizes
from underlay.planning.admission.bulk_moves import thinned, with_those_that_fit, with_user_for_pair
from underlay.planning.admission.floor_checks import FloorChecks
from underlay.planning.admission.history import History
from underlay.planning.admission.power_control import Pace, Point, PowerControl
from underlay.solvers.feasibility import Verdict
from underlay.solvers.problem import Powers, Range

# A network that is filled to the brim has places where the floors only just hold, and the powers of
# whole districts are then set by those. Admitting as if floors were this much higher (0.09 dB)
# serves 0.2% fewer links, raises max-product's mean SINR by 3 dB, and makes the solve far faster.
_HEADROOM = 0.02
_BRISK, _CAREFUL = Pace(margin=0.02, patience=40), Pace(margin=0.005, patience=120)


class _Found(NamedTuple):
    """A set of links that fit, and the power control that can go on from it."""

    control: PowerControl
    point: Point
    powers: Powers  # [links], known to meet the floors of the point's links

    def size(self) -> int:
        return int(np.count_nonzero(self.point.kept))

    def confirmed(self) -> tuple[Mask, Verdict]:
        return self.point.kept, self.control.checks.confirm(self.point.kept, self.powers)


def _settled(control: PowerControl, point: Point) -> _Found:
    return _Found(control, point, control.powers(point))


def afresh(checks: FloorChecks, able: Mask) -> tuple[Mask, Verdict]:
    """Which of the `able` links to keep, and the verdict on them."""
    return _from_below(checks, able, _headroom(checks)).confirmed()


def resumed(checks: FloorChecks, able: Mask, history: History) -> tuple[Mask, Verdict]:
    """Like `afresh`, but a served link gives way only if it must, or as a pair to a new user."""
    served, newcomers = able & history.served, able & history.new
    found = _still_served(checks, served, history.powers)
    waiting = able & ~history.served & ~history.new  # those that were dropped before
    if history.only_joins and found.size() == np.count_nonzero(served):  # No room has opened up.
        waiting = np.zeros_like(waiting)
    if not (waiting | newcomers).any():
        return found.confirmed()

    control, point = found.control, _with_room(found.control, found.point)
    point = with_those_that_fit(control, point, waiting)
    point = with_those_that_fit(control, point, newcomers)
    refused_users = newcomers & ~point.kept & ~checks.is_pair
    for user in checks.in_turn(refused_users)[: sizes.FEW_REFUSED]:
        point = with_user_for_pair(control, point, int(user))
    if point.kept[refused_users].any():  # A pair has gone, which may leave room for others.
        point = with_those_that_fit(control, point, able & ~history.new)
    admitted = (point.kept & ~found.point.kept).any()
    return (_settled(control, point) if admitted else found).confirmed()


def _headroom(checks: FloorChecks) -> float:
    """None on a grid, whose steps leave enough."""
    problem = checks.problem
    return _HEADROOM if problem.system.links > sizes.ONE_BY_ONE and problem.grid is None else 0.0


def _from_below(checks: FloorChecks, links: Mask, headroom: float) -> _Found:
    """As many of these links as fit."""
    tries = []
    for pilot_limits in _pilot_rules(checks):
        control = PowerControl(checks, pilot_limits, _BRISK if headroom else _CAREFUL)
        control.headroom = headroom
        tries.append(_settled(control, thinned(control, control.start(links))))
        if tries[-1].size() == np.count_nonzero(links):
            return tries[-1]
    control, point, _ = max(tries, key=_Found.size)
    if checks.problem.grid is not None:  # Powers that fall on a grid stop above the least.
        point = thinned(control, control.start(point.kept))
    return _settled(control, with_those_that_fit(control, point, links))


def _pilot_rules(checks: FloorChecks) -> Iterator[Range]:
    """Free pilot powers have no least solution. So they follow the data powers, or stay at full."""
    problem = checks.problem
    yield problem.pilot
    if problem.has_free_pilot_powers:
        yield Range(problem.pilot.high_mw, problem.pilot.high_mw)


def _around(checks: FloorChecks, served: Mask, powers: Powers) -> _Found:
    """The `served` links at their powers. Free pilot powers keep their ratios to the data's."""
    data_mw, pilot_mw = (np.where(served, mw, 1.0) for mw in powers)
    ratio = pilot_mw / data_mw if checks.problem.has_free_pilot_powers else 1.0
    control = PowerControl(checks, checks.problem.pilot, _CAREFUL, ratio)
    return _Found(control, control.start(served, data_mw), powers)


def _still_served(checks: FloorChecks, served: Mask, earlier: Powers) -> _Found:
    """All the `served` links if they fit, with no headroom, and else most of them."""
    if checks.problem.grid is not None:  # The earlier powers are not rounded, so they show nothing.
        return _from_below(checks, served, 0.0)
    control, point, _ = found = _around(checks, served, earlier)
    if checks.confirm(served, earlier).holds:
        return found
    point = thinned(control, control.lowered(point))
    found = _settled(control, with_those_that_fit(control, point, served))
    lost = np.count_nonzero(served) - found.size()
    if 0 < lost <= sizes.FEW_REFUSED and (verdict := checks.run(served)).holds:
        powers = np.ones((2, len(served)))
        powers[:, served] = verdict.powers
        return _around(checks, served, Powers(*powers))
    return found


def _with_room(control: PowerControl, point: Point) -> Point:
    """The point near its least powers. From now on, every link that can must keep headroom."""
    control.headroom = headroom = _headroom(control.checks)
    control.pace = _BRISK if headroom else _CAREFUL
    point = control.lowered(point)
    control.headroom = np.where(control.shortfall(point) > 0, 0.0, headroom)
    return point
