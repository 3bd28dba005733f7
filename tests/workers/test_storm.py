import random

from testbed.cluster import KILLS, Cluster
from testbed.load import Load
from testbed.storm import storm


def test_no_job_or_change_is_lost_doubled_or_wrong_under_random_kills(tmp_path):
    chance = random.Random(1)
    faults = chance.sample(KILLS, len(KILLS))
    with Cluster(tmp_path, lease_s=1.5) as cluster:
        load = Load(cluster.http, seed=1, networks=2)
        tally = storm(cluster, load, jobs=140, changes=140, clients=8, faults=faults, chance=chance)
    assert (tally["right"], tally["doubled"], tally["faults under load"]) == (280, 0, 5), tally
