"""A search among the local optima of the sum of SE, which differ in who is silent.

A *switch* silences a link, or brings a silent one back. It seldom pays at once, but may once the
other links have answered it, so each is followed by sweeps. A large network tries many switches
together, and judges each by the links around it.
"""

from math import ceil, exp, inf, sqrt

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.sinr_state import SinrState, evaluate
from underlay.model.system import Indices, Mask, Vector
from underlay.solvers.projected_newton import newton_iteration
from underlay.solvers.standard_form import StandardForm, mean_gradient, value
from underlay.solvers.sum_rate.sweeps import sweep, weighted_rates

# The figures are empirical. They affect which local optimum is found, and how soon.
_SILENT_RATE = 0.05  # in nats: a link with less counts as silent
_DISPUTED_RATE = 0.3  # a link is disputed if two starts differ by this, and by a factor of two
_LINKS_PER_SWITCH = 64  # in one trial; more switches would disturb each other
# Trials for disputed links of each direction, for the weakest that send, and for the silent ones
# with the best prospects. A larger network gets fewer, as no single switch matters as much to it.
_DISPUTED, _WEAKEST, _PROSPECTS = 4, 9, 12
_RETURN_INSET = 0.5  # in ln mW: a link comes back this far below its maximum
_HELD, _MOST_SWEEPS = 2, 10  # a link that comes back is held for so many sweeps of a trial
_FORESIGHT = 5  # a trial goes on while this many sweeps like its last would make a switch pay
_WORTHWHILE = 2e-3  # of a mean link's rate
# Sweeps end slowly while pilots move, so a lone switch that falls short by less than this share of
# a mean link's rate is judged after so many Newton steps, of this relative residual.
_CLOSE_CALL, _STEPS, _ACCURACY = 0.04, 3, 0.1
_HOPS = 2
_NO_SWITCH = -1


def trials(state: SinrState, form: StandardForm, rates: Vector, others: list[Vector]) -> Indices:
    """The links to switch, [trials, switches], padded with _NO_SWITCH.

    The state is at a local optimum with these weighted `rates`, and other starts gave the `others`.
    """
    links, weight, groups = form.links, form.mean_weight, state.groups
    together = ceil(links / _LINKS_PER_SWITCH)
    waiting, chosen = form.low[:links] < form.high[:links], []

    def choose(eligible: Mask, rank: Vector, count: int) -> None:
        found = (eligible & waiting).nonzero()[0]
        found = found[rank[found].argsort()[: ceil(count * sqrt(together))]]
        waiting[found] = False
        chosen.append(found)

    silent = rates < _SILENT_RATE * weight
    most, least = np.maximum.reduce(others), np.minimum.reduce(others)
    choose(silent & (most > _DISPUTED_RATE * weight), -most, _DISPUTED)
    choose((rates > _DISPUTED_RATE * weight) & (2 * least < rates), least - rates, _DISPUTED)
    choose(~silent, rates, _WEAKEST)
    own_gain = groups.member_gain[groups.group_start[groups.detector_group]]
    sinr_at_maximum = state.array_gain * own_gain * np.exp(form.high[:links]) / state.disturbance
    choose(silent, -weight * np.log1p(sinr_at_maximum), _PROSPECTS)
    order = np.concatenate(chosen)
    return np.append(order, np.full(-len(order) % together, _NO_SWITCH)).reshape(-1, together)


@kernel
def try_switches(
    state: SinrState, form: StandardForm, z: Vector, rates: Vector, planned: Indices
) -> None:
    """Run some `trials`. z and its weighted `rates` take, in place, whatever raises the sum."""
    links = form.links
    for switches in planned:
        trial, pace = z.copy(), np.full(len(z), -1.0)
        for u in switches:
            if u != _NO_SWITCH:
                returns, pace[u] = rates[u] < _SILENT_RATE * form.mean_weight[u], 0.0
                for j in range(u, len(z), links):
                    back = max(form.high[j] - _RETURN_INSET, form.low[j])
                    trial[j] = back if returns else form.low[j]
        nearest = _nearest_switch(state, form, switches)
        gain, reached = _answer(state, form, trial, pace, switches, nearest, rates)

        worthwhile, pays, fails = _WORTHWHILE * rates.sum() / links, False, False
        for its in gain:
            pays, fails = pays or its > worthwhile, fails or its < 0
        if pays and fails:
            for j in range(len(z)):
                switch = nearest[j % links]
                if switch == _NO_SWITCH or gain[switch] < 0:
                    trial[j] = z[j]
            evaluate(state, trial)
            sweep(state, form, trial, pace, False)
            reached = weighted_rates(state, form)
        elif state.pilot_powers_vary and len(gain) == 1:
            u, close = switches[0], -_CLOSE_CALL * rates.sum() / links < gain[0] <= worthwhile
            silent = _SILENT_RATE * form.mean_weight[u]
            if close and (reached[u] < silent) != (rates[u] < silent):
                trial = _polished(state, form, trial)
                reached = weighted_rates(state, form)
        if reached.sum() > rates.sum() + worthwhile:
            for j in range(len(z)):
                z[j], rates[j % links] = trial[j], reached[j % links]


@kernel
def _answer(
    state: SinrState,
    form: StandardForm,
    trial: Vector,
    pace: Vector,
    switches: Indices,
    nearest: Indices,
    before: Vector,
) -> tuple[Vector, Vector]:
    """Sweep while some switch may yet pay. Returns each one's gain, and the weighted rates."""
    evaluate(state, trial)
    gain, rates = np.zeros(len(switches)), before
    for count in range(1, _MOST_SWEEPS + 1):
        sweep(state, form, trial, pace, False)
        last, gain, rates = gain, np.zeros(len(switches)), weighted_rates(state, form)
        for u, switch in enumerate(nearest):
            if switch != _NO_SWITCH:
                gain[switch] += rates[u] - before[u]
        undecided = count == 1
        for i, u in enumerate(switches):
            undecided |= gain[i] < 0 < gain[i] + _FORESIGHT * (gain[i] - last[i])
            if count == _HELD and u != _NO_SWITCH and trial[u] > form.low[u]:
                pace[u] = -1.0
        if not undecided:
            break
    return gain, rates


@kernel
def _polished(state: SinrState, form: StandardForm, z: Vector) -> Vector:
    """z, where the state is, after a few Newton steps. The state follows."""
    current, grad = value(form, state), mean_gradient(form, state)
    for _ in range(_STEPS):
        z, current, grad = newton_iteration(state, form, form.low, z, current, grad, _ACCURACY)[:3]
        if current == inf:
            evaluate(state, z)
            break
    return z


@kernel
def _nearest_switch(state: SinrState, form: StandardForm, switches: Indices) -> Indices:
    """For each link, the place of the switch that its receiver hears best, or hears of next."""
    if len(switches) == 1:
        return np.zeros(form.links, np.int64)
    groups = state.groups
    of_link = np.full(form.links, _NO_SWITCH)
    of_row = np.full(len(groups.row_is_full), _NO_SWITCH)
    loudness = np.zeros(form.links)  # the power of a link that has its switch, else 0
    for i, u in enumerate(switches):
        if u != _NO_SWITCH:
            of_link[u], loudness[u] = i, exp(form.high[u])
    for _ in range(_HOPS):
        for r in range(len(of_row)):
            if of_row[r] != _NO_SWITCH:
                continue
            loudest = 0.0
            for e in range(groups.row_start[r], groups.row_start[r + 1]):
                j = groups.link[e]
                if groups.gain[e] * loudness[j] > loudest:
                    of_row[r], loudest = of_link[j], groups.gain[e] * loudness[j]
        for u in range(form.links):
            if of_link[u] == _NO_SWITCH and of_row[groups.detector_row[u]] != _NO_SWITCH:
                of_link[u], loudness[u] = of_row[groups.detector_row[u]], state.data_mw[u]
    return of_link
