from testbed.storm import Cluster, storm


def test_no_job_is_lost_doubled_or_wrong_under_random_kills(tmp_path):
    with Cluster(tmp_path, lease_s=1.5) as cluster:
        tally = storm(cluster, jobs=140, clients=8, faults=5, seed=1)
    assert (tally["right"], tally["doubled"], tally["faults under load"]) == (140, 0, 5), tally
