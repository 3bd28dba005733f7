"""The fault benchmark: a long storm, the time to take over a job, and memory afterwards."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.namespaces import Lan, private_lan
from testbed.jobs import await_job, endless, submit
from testbed.storm import VERDICTS, Cluster, Load, storm


def takeover_s(cluster):
    """From the SIGKILL of a whole worker until the other has its job."""
    http, victim, heir = cluster.http, *cluster.workers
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
        load.run(jobs, clients)
        time.sleep(2.5)  # for the sweep
        yield cluster.memory_mib()


def main(argv=()):
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in {"jobs": 2000, "clients": 32, "faults": 20, "seed": 0}.items():
        parser.add_argument(f"--{option}", type=int, default=default)
    parser.add_argument("--namespaces", action="store_true", help="a host for each role; as root")
    parser.add_argument("--lan", type=Lan, help=argparse.SUPPRESS)
    options = parser.parse_args(argv)
    if options.namespaces and not options.lan:
        with private_lan() as lan:
            again = [sys.executable, "-m", "benchmarks.faults", *argv, "--lan", lan.name]
            subprocess.run([*lan.prefix("hub"), *again], check=True)
        return

    load = {"jobs": options.jobs, "clients": options.clients, "seed": options.seed}
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder), options.lan) as cluster:
        began = time.monotonic()
        tally = storm(cluster, faults=options.faults, **load)
        seconds = time.monotonic() - began
        tally["seconds to take over"] = takeover_s(cluster)
        print(f"{options.jobs} jobs from {options.clients} clients in {seconds:.0f} s")
        for row in dict.fromkeys([*VERDICTS, *tally]):
            print(f"{row:24}{tally[row]:8}")
        print(f"\n{'MiB after calm jobs':24}{'api':>8}{'workers':>8}{'redis':>8}")
        for runs, mib in enumerate(calm_memory(cluster, **load), 1):
            print(f"{runs * options.jobs:<24}" + "".join(f"{each:8.1f}" for each in mib.values()))
    if tally["lost"] or tally["doubled"] or tally["wrong"]:
        raise SystemExit("A job went astray.")


if __name__ == "__main__":
    main(sys.argv[1:])
