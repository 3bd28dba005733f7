"""The scheduled trial through the real service, on the simulated town."""

import pytest
from scipy.stats import gmean

import underlay
from benchmarks.field import frontier, scheduled
from examples.simulator.link_adaptation import shannon_table
from examples.simulator.slots import Figures
from examples.simulator.town import SCHEDULED_LAYERS, scheduled_town


def test_fairness_beats_open_loop_at_its_own_edge_and_the_harmonic_mean_lifts_the_edge(
    service_url, monkeypatch, tmp_path
):
    monkeypatch.setattr(frontier, "CACHE", tmp_path)
    case = scheduled.Case("Town", layers=SCHEDULED_LAYERS)
    # Three towns, since an edge rests on the third worst of 48 users.
    drops = ([scheduled_town(seed, fading_seed=k) for k in (0, 1)] for seed in (1, 2, 3))
    with underlay.Client(service_url) as client:
        found = [list(scheduled.trials(client, case, *drop, shannon_table())) for drop in drops]
        client.delete_network(scheduled.NAME)
    harmonic, fair = map(scheduled.Trial._make, gmean(found))
    assert fair.at_same_edge > 1.03
    assert fair.mean > 1.03
    assert harmonic.edge > 1.25
    assert harmonic.mean > 0.93


def test_open_loop_is_credited_with_all_that_lies_between_its_settings():
    tried = [Figures(10, 1), Figures(7, 2), Figures(6, 3)]
    assert frontier.mean_at(0.5, tried) == 10
    assert frontier.mean_at(2, tried) == pytest.approx(8)
    assert frontier.mean_at(4, tried) == 6
