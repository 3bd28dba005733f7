"""A set of links at the least powers that meet their floors, as links are let in and taken out."""

from typing import NamedTuple

import numpy as np

from underlay.model.kernels.pilot_groups import NOBODY, group_by_pilot
from underlay.model.system import Indices, Mask, Matrix, Vector
from underlay.planning.admission import power_control as control
from underlay.planning.admission.power_control import DATA, PILOT, Air, by_link, settle
from underlay.solvers.feasibility import turned_down
from underlay.solvers.problem import Powers, Problem

# Links aim at least this share above their floors (0.01 dB), so that a small disturbance stops
# spreading. On a grid the steps see to that.
_MARGIN = 2.5e-3
_SAFETY = 1e-9  # floors are raised by this share, against the rounding of the running sums
# Most conflicts are among a few strongly coupled links. So when a link is let in, receivers at
# first overlook changes below these shares of what they hear. That only understates the powers.
_NOTABLE = (0.1, 0.01, 0.0)
# Near the limit of what can hold, powers creep up for long. A link is refused after so many moves
# at one of those stages, or more in a network so small that all its links may take `_ALL_TRIALS`.
_TRIAL, _ALL_TRIALS = 3000, 4_000_000
_SWEEPS = 300  # moves for each link, when the whole network settles
_DISTURBERS, _NOTABLE_SHARE = 3, 0.15  # `disturbers` names so many, with this share or more
_NO_LINKS, _NO_POWERS = np.empty(0, np.int64), np.empty((0, 2))


class Move(NamedTuple):
    """What letting a link in, or taking it out, did."""

    link: int
    stuck: int  # NOBODY if all floors hold, and else a link that cannot reach its own
    moved: Indices
    before: Matrix  # [moved, 2], data and pilot powers that undo it when set in this order


class LeastPowers:
    """Links that are not `kept` are silent if `dropping`, and else as quiet as their limits allow.

    A pilot power is its link's data power times `pilot_ratio`, moved into its limits. Matrices of
    powers are [links, 2]: data and pilot, in mW. Floors are raised by the share `headroom`, and
    a link that has to rise aims the share `margin` above that.
    """

    def __init__(
        self,
        problem: Problem,
        dropping: bool,
        headroom: float,
        pilot_ratio: Vector | float = 1.0,
        margin: float = 0.0,
    ) -> None:
        system = problem.system
        self.problem, self.pilot_ratio = problem, pilot_ratio
        self.pilot_limits = problem.data if problem.tied else problem.pilot
        self.kept: Mask = np.zeros(system.links, np.bool_)
        self.headroom = np.full(system.links, headroom)
        self._air = self._empty_air(max(margin, _MARGIN))
        self._senders = np.zeros(system.pilot_length, np.int64)  # kept links on each pilot
        self._frees_antennas = dropping and problem.system.zero_forcing
        self._trial, self._all = max(_TRIAL, _ALL_TRIALS // system.links), _SWEEPS * system.links

        quiet = turned_down(problem, self.kept)
        pilot_mw = (quiet.data if problem.tied else quiet.pilot).high_mw
        resting = np.column_stack((quiet.data.high_mw, pilot_mw))
        self.out = np.zeros_like(resting) if dropping else resting
        self.first = np.where(problem.floor[:, None] > 0, self._too_low(resting[:, 0]), resting)

    def powers(self) -> Powers:
        return Powers(self._air.links[:, DATA].copy(), self._air.links[:, PILOT].copy())

    def begin(self, kept: Mask, powers: Powers | None = None) -> int:
        """Start anew with these links, from below or from given powers. Returns who is stuck."""
        system, start = self.problem.system, self.first
        self.kept[:] = kept
        self._senders[:] = np.bincount(system.pilot[kept], minlength=system.pilot_length)
        self._count_antennas()
        if powers is not None:
            start = self._with_pilots(np.clip(powers.data_mw, *self.problem.data))
            start = np.where(self.problem.floor[:, None] > 0, start, self.first)
        return self._restart(np.where(kept[:, None], start, self.out), fall=powers is not None)

    def recount(self) -> int:
        """Add up all sums afresh, and raise the links that are short. Returns who is stuck."""
        return self._restart(np.column_stack(self.powers()), fall=False)

    def give_up_headroom(self, stuck: int) -> int:
        """Near a link that is stuck, or further out if it has none left. Returns who is stuck."""
        system = self.problem.system
        near = np.arange(system.links) == stuck if self.headroom[stuck] else self.headroom == 0
        row = np.repeat(np.arange(system.receivers), np.diff(system.gains.start))
        hears = np.zeros(system.receivers, np.bool_)
        hears[row[near[system.gains.link]]] = True
        around = system.gains.link[hears[row]]
        # A part of the network that shares no gain with the rest has nothing further out.
        links = around if self.headroom[around].any() else slice(None)
        self._air.links[links, control.FLOOR] /= 1 + self.headroom[links]
        self.headroom[links] = 0
        return self._restart(np.column_stack(self.powers()), fall=True)

    def let_in(self, link: int) -> Move:
        self._switch(link, True)
        air, moved, before = self._air, [], []
        given, powers = np.array([link]), self.first[link : link + 1]
        for notable in _NOTABLE:
            stuck, given, earlier = settle(air, given, powers, True, False, notable, self._trial)
            moved.append(given)
            before.append(earlier)
            if stuck != NOBODY:
                break
            powers = air.links[given, DATA : PILOT + 1]
        return Move(link, stuck, np.concatenate(moved[::-1]), np.concatenate(before[::-1]))

    def take_out(self, link: int, fall: bool, roughly: bool = False) -> Move:
        """The links that it disturbed may `fall` to what they now need, or `roughly` to that."""
        notable = _NOTABLE[1] if roughly else 0.0
        self._switch(link, False)
        given = np.array([link]), self.out[link : link + 1]
        return Move(link, *settle(self._air, *given, True, fall, notable, self._all))

    def undo(self, move: Move) -> None:
        """Moves are undone in reverse order."""
        self._switch(move.link, not self.kept[move.link])
        settle(self._air, move.moved, move.before, False, False, 0.0, 0)

    def disturbers(self, link: int) -> list[int]:
        """The few links that disturb this one most, by MR's closed form, worst first."""
        air, system = self._air, self.problem.system
        row = system.receiver[link]
        entries = slice(system.gains.start[row], system.gains.start[row + 1])
        heard, gain = system.gains.link[entries], system.gains.value[entries]
        received = air.links[heard, DATA] * gain
        if row < system.cells:
            copilot = system.pilot[heard] == system.pilot[link]
            arriving = system.pilot_length * air.links[heard, PILOT] * gain * copilot
            received *= 1 + air.array_gain[row] * arriving / (1 + arriving.sum())
        received[heard == link] = 0
        notable = np.flatnonzero(received > _NOTABLE_SHARE * (1 + received.sum()))
        worst: list[int] = heard[notable[np.argsort(-received[notable])[:_DISTURBERS]]].tolist()
        return worst

    def _empty_air(self, margin: float) -> Air:
        problem, system, grid = self.problem, self.problem.system, self.problem.grid
        rows, pilot = system.receivers, system.pilot.astype(np.uint32)
        detectors = system.receiver, np.arange(system.links)
        every_row = np.ones(rows, np.bool_)
        groups = group_by_pilot(system.gains, pilot, system.pilot_length, *detectors, every_row)

        links = np.zeros((system.links, control.COLUMNS))
        offset = 1 if system.sinr_offset is None else system.sinr_offset
        links[:, control.FLOOR] = problem.floor * (1 + self.headroom) * (1 + _SAFETY) / offset
        links[:, control.OWN_GAIN] = groups.member_gain[groups.group_start[groups.detector_group]]
        links[:, control.LOW], links[:, control.HIGH] = problem.data
        links[:, control.PILOT_LOW], links[:, control.PILOT_HIGH] = self.pilot_limits
        links[:, control.PILOT_RATIO] = self.pilot_ratio
        links[:, control.GRID_ORIGIN] = grid.origin if grid else 0
        members = groups.member_link, groups.member_gain
        served = np.argsort(system.receiver, kind="stable")
        return Air(
            links,
            self.kept,
            groups.detector_group,
            *by_link(groups.row_groups, groups.group_start, *members, system.links),
            np.searchsorted(system.receiver[served], np.arange(rows + 1)),
            served,
            groups.row_groups,
            groups.group_start,
            groups.owner,
            *members,
            sums=np.zeros((len(groups.owner), 2)),
            noise=np.ones(rows),
            array_gain=system.array_gain.astype(np.float64),
            queue=np.zeros(rows + 3, np.int64),
            queued=np.zeros(rows, np.bool_),
            moved=np.zeros(system.links, np.bool_),
            pilot_length=system.pilot_length,
            zero_forcing=problem.system.zero_forcing,
            margin=0.0 if grid else margin,
            grid_step=grid.step if grid else 0.0,
        )

    def _too_low(self, least_mw: Vector) -> Matrix:
        """Powers at or below any that meet the floors, since SINR ≤ antennas · p G."""
        system, grid, links = self.problem.system, self.problem.grid, self._air.links
        gain = links[:, control.OWN_GAIN].copy()
        gain[: system.users] *= system.antennas[system.receiver[: system.users]]
        data_mw = np.maximum(links[:, control.FLOOR] / gain, least_mw)
        if grid:
            steps = np.floor((np.log(data_mw) - grid.origin) / grid.step)
            data_mw = np.exp(grid.origin + grid.step * steps)
        return self._with_pilots(np.clip(data_mw, *self.problem.data))

    def _with_pilots(self, data_mw: Vector) -> Matrix:
        return np.column_stack((data_mw, np.clip(self.pilot_ratio * data_mw, *self.pilot_limits)))

    def _restart(self, powers: Matrix, fall: bool) -> int:
        air = self._air
        air.links[:, DATA:], air.sums[:], air.noise[:] = 0, 0, 1
        # Falling comes first, or a link might run out of power beside others that are too loud.
        settle(air, np.arange(len(powers)), powers, False, fall, 0.0, self._all)
        self._look_everywhere()
        return settle(air, _NO_LINKS, _NO_POWERS, True, False, 0.0, self._all)[0]

    def _switch(self, link: int, on: bool) -> None:
        self.kept[link] = on
        pilot = self.problem.system.pilot[link]
        self._senders[pilot] += 1 if on else -1
        if self._frees_antennas and self._senders[pilot] == int(on):
            self._count_antennas()
            self._look_everywhere()

    def _count_antennas(self) -> None:
        """ZF spends none on a pilot that has fallen idle."""
        if self._frees_antennas:
            self._air.array_gain[:] = self.problem.system.antennas - np.count_nonzero(self._senders)

    def _look_everywhere(self) -> None:
        air, rows = self._air, len(self._air.queued)
        air.queue[:rows], air.queue[-2:], air.queued[:] = np.arange(rows), (0, rows), True
