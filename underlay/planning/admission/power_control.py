"""Fixed-point power control that touches only the receivers at which something has changed.

Each link that misses its floor raises its power to just above what it needs (Foschini and Miljanic,
IEEE Trans. Veh. Technol., 1993). In any order of updates, powers that start low end at the least
that meet the floors, or one runs into its maximum and then no others meet them either (Yates, IEEE
JSAC, 1995). The SINRs come from running sums, in the terms of `pilot_sums`: a = τ q G and b = p G.
"""

from math import ceil, exp, expm1, inf, log, sqrt
from typing import NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.d2d_ergodic import ergodic_rate
from underlay.model.kernels.pilot_groups import NOBODY
from underlay.model.system import Indices, Mask, Matrix, UnsignedIndices, Vector

# The columns of `Air.links`. Powers are in mW, and the floor is divided by the link's SINR offset.
FLOOR, LOW, HIGH, PILOT_LOW, PILOT_HIGH, PILOT_RATIO, GRID_ORIGIN, OWN_GAIN = range(8)
DATA, PILOT = 8, 9
CLOSED_FORM, EXACT = 10, 11  # a pair's two SINRs when its exact bound was last integrated
COLUMNS = 12
_PILOT_SUM, _PRODUCT_SUM = 0, 1  # the columns of `Air.sums`: Σ a and Σ a b

_CANCELLED = 1e-4  # a running sum that falls to this share in one step is added up afresh
_ON_GRID = 1e-9  # in steps


class Air(NamedTuple):
    """Who sends what, and what each receiver hears. `pilot_groups` defines rows and groups."""

    links: Matrix  # [links, COLUMNS], side by side so that an update reads one stretch of memory
    active: Mask  # [links], follows its floor; any other link keeps the powers that it is given
    own_group: UnsignedIndices  # [links]
    heard_start: Indices  # [links + 1], into the next two
    heard_in: UnsignedIndices  # [entries, 2], the row and the group in which a link is heard
    heard_gain: Vector  # [entries]
    served_start: Indices  # [rows + 1], into `served`
    served: Indices  # [links], sorted by receiver
    row_groups: UnsignedIndices
    group_start: UnsignedIndices
    owner: Indices
    member_link: UnsignedIndices
    member_gain: Vector
    sums: Matrix  # [groups, 2]
    noise: Vector  # [rows], 1 + Σ b, less what ZF cancels
    array_gain: Vector  # [cells]
    queue: Indices  # [rows + 3]: a ring of the rows to look at, then its head and its tail
    queued: Mask  # [rows]
    moved: Mask  # [links], scratch
    pilot_length: int
    zero_forcing: bool
    margin: float  # the share by which a link aims above its floor
    grid_step: float  # in ln mW; 0 without a grid


@kernel
def by_link(
    row_groups: UnsignedIndices,
    group_start: UnsignedIndices,
    member_link: UnsignedIndices,
    member_gain: Vector,
    links: int,
) -> tuple[Indices, UnsignedIndices, Vector]:
    """The members sorted by link: `heard_start`, `heard_in` and `heard_gain`."""
    start = np.zeros(links + 2, np.int64)
    for j in member_link:
        start[j + 2] += 1
    for j in range(links):
        start[j + 2] += start[j + 1]
    heard_in, gain = np.empty((len(member_link), 2), np.uint32), np.empty(len(member_link))
    for r in range(len(row_groups) - 1):
        for k in range(row_groups[r], row_groups[r + 1]):
            for e in range(group_start[k], group_start[k + 1]):
                at = start[member_link[e] + 1]
                heard_in[at, 0], heard_in[at, 1], gain[at] = r, k, member_gain[e]
                start[member_link[e] + 1] += 1
    return start[:-1], heard_in, gain


@kernel
def settle(
    air: Air, given: Indices, powers: Matrix, rise: bool, fall: bool, notable: float, patience: int
) -> tuple[int, Indices, Matrix]:
    """Set the `given` links' data and pilot `powers`, and let the active links follow.

    A link that is short may `rise`, and one with twice the margin to spare may `fall`. With
    neither, the powers are only set. A receiver overlooks a follower's move that changes what it
    hears by less than the share `notable`.

    Returns NOBODY, or else the link that ran out of power, or was to move after `patience` moves.
    A later call goes on from there. Also returns the links that moved, and their earlier powers.
    """
    links, sums, noise, queue, queued = air.links, air.sums, air.noise, air.queue, air.queued
    heard_in, heard_gain, active, served = air.heard_in, air.heard_gain, air.active, air.served
    cells, ring, tau = len(air.array_gain), len(noise) + 1, air.pilot_length
    zero_forced, margin = cells if air.zero_forcing else 0, air.margin
    head, tail = queue[ring], queue[ring + 1]
    moved, before = np.empty(len(links), np.int64), np.empty((len(links), 2))
    fading, count, stuck, taken = np.empty(tau), 0, NOBODY, 0
    r = at = end = 0

    # One loop, since a call that passes all these arrays would cost more than an update does.
    while True:
        if taken < len(given):
            u, data, pilot = given[taken], powers[taken, 0], powers[taken, 1]
            taken, overlooked = taken + 1, 0.0
        elif at == end:
            if head == tail:
                break
            r, head = queue[head], head + 1 if head + 1 < ring else 0
            queued[r] = False
            if rise or fall:
                at, end = air.served_start[r], air.served_start[r + 1]
            continue
        else:
            u, at = served[at], at + 1
            floor, data = links[u, FLOOR], links[u, DATA]
            if not active[u] or floor == 0:
                continue
            k, gain = air.own_group[u], links[u, OWN_GAIN]
            a, arriving = tau * links[u, PILOT] * gain, 1 + sums[k, _PILOT_SUM]
            signal, ample = a * data * gain, floor * (1 + 2 * margin)
            if r < cells:
                spread = noise[r] / air.array_gain[r]
                disturbance = arriving * spread + max(sums[k, _PRODUCT_SUM] - signal, 0.0)
                sinr = signal / disturbance
            else:
                spread = max(noise[r] - signal / arriving, 1.0)
                disturbance = arriving * spread
                closed_form = signal / disturbance
                # The exact SINR moves much as the closed form does. It is integrated again only if
                # twice that move would use up its margin, or if the pair may fall.
                drift, sinr = closed_form / links[u, CLOSED_FORM], links[u, EXACT]
                if sinr * (1 - 2 * abs(drift - 1)) < floor or (fall and sinr * drift > ample):
                    first, last = air.row_groups[r], air.row_groups[r + 1]
                    unknown = noise[r]
                    for t in range(first, last):
                        fading[t - first] = sums[t, _PRODUCT_SUM] / (1 + sums[t, _PILOT_SUM])
                        unknown -= fading[t - first]
                    fading[k - first] = max(fading[k - first] - signal / arriving, 0.0)
                    sinr = _exact(signal / arriving, fading[: last - first], k - first, unknown)
                    links[u, CLOSED_FORM], links[u, EXACT] = closed_form, sinr
            short = sinr < floor
            if not (rise if short else fall and sinr > ample):
                continue

            factor, ratio = floor * (1 + margin) / sinr, links[u, PILOT_RATIO]
            if links[u, PILOT_LOW] < links[u, PILOT_HIGH]:
                # With the pilot rising too, SINR grows as x² / (1 − own + own · x).
                own = factor * a * spread / disturbance
                factor = (own + sqrt(own * own + 4 * max(factor - own, 0.0))) / 2
            wanted = data * factor
            if air.grid_step:
                origin = links[u, GRID_ORIGIN]
                steps = ceil((log(wanted) - origin) / air.grid_step - _ON_GRID)
                wanted = exp(origin + air.grid_step * steps)
                if short and wanted < data * (1 + _ON_GRID):
                    wanted *= exp(air.grid_step)
            wanted = min(max(wanted, links[u, LOW]), links[u, HIGH])
            if not short and wanted > data * (1 - _ON_GRID):
                continue
            patience -= 1
            if (short and data >= links[u, HIGH]) or patience < 0:
                stuck = u
                if not queued[r]:
                    queue[tail], queued[r], tail = r, True, tail + 1 if tail + 1 < ring else 0
                break
            data, overlooked = wanted, notable
            pilot = min(max(ratio * data, links[u, PILOT_LOW]), links[u, PILOT_HIGH])

        old_data, old_pilot = links[u, DATA], links[u, PILOT]
        if not air.moved[u]:
            moved[count], before[count, 0], before[count, 1] = u, old_data, old_pilot
            air.moved[u], count = True, count + 1
        links[u, DATA], links[u, PILOT], links[u, CLOSED_FORM] = data, pilot, inf
        more_pilot, more_data = tau * (pilot - old_pilot), data - old_data
        more_product = tau * (pilot * data - old_pilot * old_data)
        for e in range(air.heard_start[u], air.heard_start[u + 1]):
            row, group, gain = heard_in[e, 0], heard_in[e, 1], heard_gain[e]
            old_a, old_ab = sums[group, _PILOT_SUM], sums[group, _PRODUCT_SUM]
            new_a, new_ab = old_a + more_pilot * gain, old_ab + more_product * gain * gain
            if new_ab < _CANCELLED * old_ab or new_a < _CANCELLED * old_a:
                new_a = new_ab = 0.0
                for m in range(air.group_start[group], air.group_start[group + 1]):
                    j, its_gain = air.member_link[m], air.member_gain[m]
                    new_a += tau * links[j, PILOT] * its_gain
                    new_ab += tau * links[j, PILOT] * links[j, DATA] * its_gain * its_gain
            sums[group, _PILOT_SUM], sums[group, _PRODUCT_SUM] = new_a, new_ab
            more = more_data * gain
            if row < zero_forced:
                more -= new_ab / (1 + new_a) - old_ab / (1 + old_a)
            noise[row] = max(noise[row] + more, 1.0)
            if not queued[row] and (
                abs(more) >= overlooked * noise[row]
                or (air.owner[group] != NOBODY and abs(new_ab - old_ab) > overlooked * new_ab)
            ):
                queue[tail], queued[row], tail = row, True, tail + 1 if tail + 1 < ring else 0

    queue[ring], queue[ring + 1] = head, tail
    for i in range(count):
        air.moved[moved[i]] = False
    return stuck, moved[:count].copy(), before[:count].copy()


@kernel
def _exact(signal: float, fading: Vector, own: int, unknown: float) -> float:
    """The SINR that gives a pair's exact SE. `unknown` is the noise plus the estimation errors."""
    scale = 1 / max(unknown, 1.0)
    for t in range(len(fading)):
        fading[t] *= scale
    return expm1(ergodic_rate(signal * scale, fading, own)[0])
