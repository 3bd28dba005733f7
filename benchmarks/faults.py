"""The fault benchmark: a long storm, the time to take over a job, and memory afterwards."""

import argparse
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from itertools import cycle, islice
from pathlib import Path

from benchmarks.namespaces import Lan, private_lan
from testbed.cluster import Cluster
from testbed.jobs import await_job, endless, submit
from testbed.load import Load
from testbed.storm import VERDICTS, cut_off_and_rejoin, storm
from workers.api_store import SPARED_S
from workers.runner import LINGER_S

ROUND = 4000  # jobs and changes, after which all of them are checked and can be forgotten
FINISHED_BYTES = 2**27  # holds a round's jobs, and keeps the store's restarts short
CUT_OFF_JOBS_A_CLIENT = 30
COUNTS = {
    "jobs": (2000, "solve requests"),
    "changes": (2000, "changes to live networks, half of them with measurements"),
    "networks": (8, "live networks"),
    "clients": (32, "clients at once"),
    "faults": (24, "faults, of each kind in turn"),
    "minutes": (60, "start no further round after this long"),
    "calm-jobs": (2000, "jobs in each of the three runs that measure memory; 0 leaves them out"),
    "seed": (0, "of the networks and of the order of the faults"),
}


def share(total, part, parts):
    return total * (part + 1) // parts - total * part // parts


def rounds(cluster, load, options):
    """The storm, a round at a time, until it is done, goes wrong or has used up its minutes."""
    chance, began = random.Random(options.seed), time.monotonic()
    kinds = cycle(chance.sample(cluster.faults, len(cluster.faults)))
    parts, tally = -(-(options.jobs + options.changes) // ROUND), Counter()
    for part in range(parts):
        sends = {name: share(getattr(options, name), part, parts) for name in ("jobs", "changes")}
        faults = list(islice(kinds, share(options.faults, part, parts)))
        tally.update(
            storm(cluster, load, clients=options.clients, faults=faults, chance=chance, **sends)
        )
        tally.update(sends)
        seconds = time.monotonic() - began
        done = f"{tally['jobs']} jobs and {tally['changes']} changes"
        print(f"{done} from {options.clients} clients in {seconds:.0f} s", flush=True)
        if went_astray(tally) or seconds > 60 * options.minutes:
            break
    return tally


def went_astray(tally):
    return tally["lost"] or tally["doubled"] or tally["wrong"]


def takeover_s(cluster):
    """From the SIGKILL of a whole worker until the other has its job."""
    http, victim, heir = cluster.http, *cluster.workers
    time.sleep(2 * LINGER_S)  # A solver that still waits on the line would claim the job.
    heir.freeze()
    job_id = submit(http, endless())
    await_job(http, job_id, "running")
    heir.thaw()
    victim.kill()
    began = time.monotonic()
    await_job(http, job_id, "running", attempts=2)
    seconds = time.monotonic() - began
    http.delete(f"/jobs/{job_id}")
    victim.start()
    return round(seconds, 1)


def calm_memory(cluster, *, jobs, clients, seed):
    """Memory after each of three calm runs. A killed process could hide a leak."""
    cluster.api.kill()
    cluster.api.env["UNDERLAY_MAX_FINISHED_BYTES"] = str(2**23)  # The store's steady state, early.
    cluster.api.start()
    cluster.await_whole()
    load = Load(cluster.http, seed)
    for _ in range(3):
        load.run(jobs, 0, clients)
        time.sleep(SPARED_S + 2.5)  # for the sweep
        yield cluster.memory_mib()


def parse(argv):
    parser = argparse.ArgumentParser(description=__doc__)
    for option, (default, text) in COUNTS.items():
        parser.add_argument(f"--{option}", type=int, default=default, help=f"{text} (%(default)s)")
    layout = parser.add_mutually_exclusive_group()
    layout.add_argument(
        "--sentinels",
        choices=["valkey", "redis"],
        help="a primary, a replica and three sentinels of this server, with failovers",
    )
    layout.add_argument("--namespaces", action="store_true", help="a host for each role; as root")
    parser.add_argument("--lan", type=Lan, help=argparse.SUPPRESS)
    options = parser.parse_args(argv)
    if min(getattr(options, name.replace("-", "_")) for name in COUNTS) < 0:
        parser.error("no count can be negative")
    if not (options.clients and options.networks and options.jobs + options.changes):
        parser.error("give at least one client, one network, and one job or change")
    return options


def main(argv=()):
    options = parse(argv)
    if options.namespaces and not options.lan:
        with private_lan() as lan:
            again = [sys.executable, "-m", "benchmarks.faults", *argv, "--lan", lan.name]
            subprocess.run([*lan.prefix("hub"), *again], check=True)
        return

    folder = Path(tempfile.mkdtemp(prefix="underlay-faults-"))
    print(f"Logs and data are in {folder}, which is deleted if all goes well.", flush=True)
    settings = {"max_finished_bytes": FINISHED_BYTES}
    with Cluster(folder, options.lan, options.sentinels, **settings) as cluster:
        load = Load(cluster.http, options.seed, options.networks)
        tally, seconds = rounds(cluster, load, options), {}
        if options.lan:

            def cut_off():
                seconds["seconds to rejoin"] = cut_off_and_rejoin(cluster, load)

            jobs = CUT_OFF_JOBS_A_CLIENT * options.clients
            load.run(jobs, 0, options.clients, cut_off)
            tally.update(load.tally(), jobs=jobs)
        if cluster.recoveries_s:
            tally["failovers"] = len(cluster.recoveries_s)
            seconds["most seconds after one"] = round(max(cluster.recoveries_s), 1)
        seconds["seconds to take over"] = takeover_s(cluster)
        for row, figure in {**dict.fromkeys(VERDICTS, 0), **tally, **seconds}.items():
            print(f"{row:24}{figure:8}")
        if options.calm_jobs:
            print(f"\n{'MiB after calm jobs':24}{'api':>8}{'workers':>8}{'redis':>8}")
            calm = {"jobs": options.calm_jobs, "clients": options.clients, "seed": options.seed}
            for runs, mib in enumerate(calm_memory(cluster, **calm), 1):
                figures = "".join(f"{each:8.1f}" for each in mib.values())
                print(f"{runs * options.calm_jobs:<24}{figures}")
    if went_astray(tally):
        raise SystemExit("A job or a change went astray.")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main(sys.argv[1:])
