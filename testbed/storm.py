"""Many jobs and changes from many clients while faults strike at random. None may go astray."""

import time

from testbed.load import LOST_AFTER_S
from testbed.stack import eventually

VERDICTS = ("right", "lost", "doubled", "wrong", "failed with a cause")
CUT_OFF_S = 15
CUT_OFF_PAUSE_S = 4  # Clients slow down meanwhile, or the other worker would use up the jobs.


def storm(cluster, load, *, jobs, changes, clients, faults, chance):
    """Run jobs and changes through `faults`, spread evenly over them. Returns the tally."""
    under_load = []

    def inflict_all():
        for done, fault in enumerate(faults, 1):
            share = (jobs + changes) * done // (len(faults) + 2)
            eventually(lambda share=share: len(load.ended) >= share, LOST_AFTER_S, every=0.005)
            under_load.append(len(load.ended) < jobs + changes)
            cluster.inflict(fault, chance)

    load.run(jobs, changes, clients, inflict_all)
    cluster.await_whole()
    tally = load.tally()
    tally["faults under load"] = sum(under_load)
    return tally


def cut_off_and_rejoin(cluster, load):
    """Unplug a busy worker for longer than its lease. The seconds until it solves again."""
    worker = cluster.workers[0]

    def solved():
        return worker.output().count("job succeeded")

    before = solved()
    eventually(lambda: solved() > before, within=60)
    cluster.lan.plug("worker0", "down")
    load.pause_s = CUT_OFF_PAUSE_S
    time.sleep(CUT_OFF_S)
    before, began = solved(), time.monotonic()
    cluster.lan.plug("worker0", "up")
    eventually(lambda: solved() > before, within=60)
    load.pause_s = 0
    return round(time.monotonic() - began, 1)
