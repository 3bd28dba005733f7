import random
from uuid import uuid4

import pytest

from testbed.cluster import KILLS, Cluster
from testbed.live_history import History
from testbed.load import Load
from testbed.storm import storm


def test_no_job_or_change_is_lost_doubled_or_wrong_under_random_kills(tmp_path):
    chance = random.Random(1)
    faults = chance.sample(KILLS, len(KILLS))
    with Cluster(tmp_path, lease_s=1.5) as cluster:
        load = Load(cluster.http, seed=1, networks=2)
        tally = storm(cluster, load, jobs=140, changes=140, clients=8, faults=faults, chance=chance)
    assert (tally["right"], tally["doubled"], tally["faults under load"]) == (280, 0, 5), tally


@pytest.mark.parametrize(
    ("recorded", "verdict"),
    [([(1, 2)], None), ([], "doubled"), ([(1, 2), (3, 2)], "lost"), ([(3, 2)], "wrong")],
    ids=["as sent", "a version that nobody got", "a version given twice", "another change"],
)
def test_replay_notices_a_history_that_is_not_the_networks(http, recorded, verdict):
    history = History(uuid4().hex, seed=1, objective="max_product")
    put = http.put(f"{history.path}?wait=30", json=history.request).json()
    history.record(None, 1, put["result"])
    job = http.post(f"{history.path}/changes?wait=30", json=history.weight_change(1)).json()
    for number, version in recorded:
        history.record(history.weight_change(number), version, job["result"])
    faults = history.check(lambda path: http.get(path).json())
    http.delete(history.path)
    assert list(+faults) == ([verdict] if verdict else [])
