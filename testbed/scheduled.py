"""The scheduled model written out link by link, and made-up schedules to try it on."""

from dataclasses import replace

import numpy as np

from underlay.model.scheduled import REJECTION
from underlay.model.seam import sparse_matrix
from underlay.model.system import ANY_PILOT, Schedule


def with_random_schedule(system, seed):
    """Two in three cells get layers. Shares and grants vary, and some links are idle."""
    random = np.random.default_rng(seed)
    layers = random.integers(3, size=system.cells) * min(system.cellular_pilots // 2, 1)
    pilot = system.pilot.copy()
    pilot[: system.users][layers[system.receiver[: system.users]] > 0] = ANY_PILOT
    share = random.choice([0, 0.05, 0.3, 0.5, 0.9, 1], system.links)
    schedule = Schedule(share, random.uniform(0.1, 1, system.links), layers)
    return replace(system, pilot=pilot, schedule=schedule, antennas=system.antennas + 4)


def scheduled_sinr(system, data_mw, pilot_mw):
    """Each link's closed-form SINR, by plain sums over all other links."""
    gain = sparse_matrix(system.gains, system.links).toarray() / system.band
    links, share, pilot = np.arange(system.links), system.share, system.pilot
    hops, same_cell = pilot == ANY_PILOT, system.receiver[:, None] == system.receiver
    cellular = np.outer(links < system.users, links < system.users)
    by_chance = cellular * ~same_cell / max(system.cellular_pilots, 1)
    same_pilot = np.where(hops[:, None] | hops, by_chance, pilot[:, None] == pilot)
    copilot = same_pilot * share * (links[:, None] != links)

    sinr = np.empty(system.links)
    for u, r in enumerate(system.receiver):
        a, b = system.pilot_length * pilot_mw * gain[r], data_mw * gain[r]
        is_mmse = system.processing == "mmse" and u < system.users
        rejection = REJECTION * np.sqrt(system.antennas[r] - 1) if is_mmse else 0
        total, served = 1 + a + copilot @ a / (1 + rejection) ** 2, system.receiver == r
        estimated, on_air = b * a / total, share.copy()
        if hops[u]:
            layers = system.schedule.layers[r]
            on_air[served] *= (layers - 1) / np.maximum(layers - share[served], 1e-9)
        others, error = on_air * (links != u), b[u] - estimated[u]
        antennas = system.link_array_gain[u]
        coherent = antennas * copilot[u] @ (a * b) / total[u]
        if u >= system.users:
            disturbance = 1 + others @ _effective(others, b, b, (1 - share) / 2) + error
        elif system.processing == "mr":
            disturbance = 1 + others @ b + b[u] + coherent
        elif system.processing == "zf":
            disturbance = 1 + others @ (b - estimated * (served | ~hops)) + error + coherent
        else:
            known = np.where(served, estimated, b)
            disturbance = 1 + others @ _effective(on_air, b, known, rejection) + error
        sinr[u] = antennas * estimated[u] / disturbance
    return sinr


def _effective(on_air, b, known, rejection):
    """Each link's effective interference, by repeating Tse and Hanly's sum until it stands."""
    heard = 1.0
    for _ in range(3000):
        each = b - known + known / (1 + rejection * known / heard)
        heard = 1 + on_air @ each
    return each
