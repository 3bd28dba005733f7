"""Write a release's fixture, by running that release's own code. From the repository's root:

    git worktree add ../released COMMIT
    python -m tests.release.write_fixture ../released tests/release/fixtures/COMMIT

The tests find the new folder by themselves. A fixture is never edited or written again.

    data/          the data directory of a stopped `underlay serve`
    answers.json   what the service was sent, and what it answered
    stored/        each binary form, as it lay in the store
    library.zip    the package `underlay`, for its client
    pickles/       the public models, pickled
    surface.json   the public names, routes and commands; see surface.py
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import httpx

from testbed.stack import UNDERLAY, Process, RedisServer, Serve, await_api, environment, free_port
from tests.release.inputs import CHANGES, LIVE, REPORTS, REQUESTS, SCHEDULED

LONGEST_JOB_TTL_S = 1e9  # 31 years, so that the finished jobs do not expire under the tests
IDEMPOTENCY_KEY = "sent-before-the-upgrade"
STORED = REQUESTS | {"scheduled": SCHEDULED}
WAIT = {"wait": 60}

PICKLING = """
import json, pickle, sys
from pathlib import Path
from underlay import Change, Job, Network, Result, SolveRequest

folder = Path(sys.argv[1])
answers = json.loads((folder / "answers.json").read_text())
job = answers["finished"]["every_option"]
models = {
    "request": SolveRequest.model_validate(answers["requests"]["every_option"]),
    "network": Network.model_validate(answers["live"]["network"]),
    "result": Result.model_validate(job["result"]),
    "job": Job.model_validate(answers["network_job"]),
}
for number, change in enumerate(answers["changes"]):
    models[f"change-{number}"] = Change.model_validate(change)
for name, model in models.items():
    (folder / "pickles" / f"{name}.pickle").write_bytes(pickle.dumps(model, protocol=4))
"""


def answer(response):
    assert response.is_success, response.text
    return response.json()


def finish_work(http):
    """Jobs that end, a network that is solved, one that will get more changes, and one deleted."""
    finished = {
        name: answer(http.post("/solve", params=WAIT, json=request))
        for name, request in STORED.items()
    }
    assert all(job["status"] == "succeeded" for job in finished.values()), finished
    body = json.dumps(REQUESTS["matrices"])
    key = {"Idempotency-Key": IDEMPOTENCY_KEY}
    keyed = answer(http.post("/solve", params=WAIT, content=body, headers=key))
    for name in ("solved", "waiting", "deleted"):
        answer(http.put(f"/networks/{name}", params=WAIT, json=LIVE))
    http.delete("/networks/deleted").raise_for_status()
    for change in CHANGES:
        last = answer(http.post("/networks/solved/changes", params=WAIT, json=change))
    return {
        "requests": STORED,
        "live": LIVE,
        "changes": CHANGES,
        "finished": finished,
        "keyed": {"headers": key, "body": body, "job": keyed},
        "network_job": last,
        "network": answer(http.get("/networks/solved")),
        "allocation": answer(http.get("/networks/solved/allocation")),
    }


def report_work(http):
    """A network that has had the first report, and what its twin made of the second."""
    for name, reports in (("reported", REPORTS[:1]), ("twin", REPORTS)):
        answer(http.put(f"/networks/{name}", params=WAIT, json=LIVE))
        for report in reports:
            answer(http.post(f"/networks/{name}/changes", params=WAIT, json=report))
    history = http.get("/networks/reported/history")  # Older releases have none.
    return {
        "reported": {
            "network": answer(http.get("/networks/reported")),
            "measured": answer(http.get("/networks/reported/measured")),
            "history": history.json() if history.is_success else None,
            "next_report": REPORTS[1],
            "next_network": answer(http.get("/networks/twin"))["request"]["network"],
        }
    }


def queue_work(http):
    """With no worker: jobs that wait, one that is cancelled, and one that a change supersedes."""
    queued = {name: answer(http.post("/solve", json=body)) for name, body in STORED.items()}
    unwanted = answer(http.post("/solve", json=REQUESTS["matrices"]))
    cancelled = answer(http.delete(f"/jobs/{unwanted['id']}"))
    first, *_, last = [answer(http.post("/networks/waiting/changes", json=c)) for c in CHANGES]
    return {
        "queued": queued,
        "queued_change": last,
        "cancelled": [cancelled, answer(http.get(f"/jobs/{first['id']}"))],
        "jobs": answer(http.get("/jobs")),
    }


def stored_forms(store, answers):
    """The bytes of the queued requests, and of the solved network, its edits and warm start."""
    keys = {f"request-{name}": f"body:{job['id']}" for name, job in answers["queued"].items()}
    last = json.loads(store.get(f"underlay:job:{answers['network_job']['id']}"))
    base = last.get("base", last["id"])
    keys |= {"network": f"body:{base}", "warm-start": "start:solved"}
    for number, edit in enumerate(store.lrange(f"underlay:edits:{base}", 0, -1)):
        keys[f"edit-{number}"] = f"body:{edit.decode()}"
    found = {name: store.get(f"underlay:{key}") for name, key in keys.items()}
    return {name: stored for name, stored in found.items() if stored is not None}


def write_store(checkout, target, scratch):
    """Write data/, stored/ and answers.json. Returns the OpenAPI document."""
    released, settings = {"PYTHONPATH": str(checkout)}, {"job_ttl_s": LONGEST_JOB_TTL_S}
    with (
        Serve(scratch, cwd=checkout, env=released, workers=1, **settings) as serve,
        httpx.Client(base_url=serve.url, timeout=90, trust_env=False) as http,
    ):
        answers, openapi = finish_work(http), answer(http.get("/openapi.json"))
        if any(path.endswith("/measured") for path in openapi["paths"]):
            answers |= report_work(http)
        serve.stop()

    with RedisServer(scratch) as store:
        port = free_port()
        env = environment(redis_url=store.await_answer().url, port=port, **settings) | released
        with (
            Process([*UNDERLAY, "api"], scratch / "api.log", env, checkout) as api,
            httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=90, trust_env=False) as http,
        ):
            api.http = http
            await_api(api, "/healthz")
            answers |= queue_work(http)
            api.stop()
        (target / "stored").mkdir()
        for name, stored in stored_forms(store.client, answers).items():
            (target / "stored" / f"{name}.bin").write_bytes(stored)
        store.stop()

    # The log and the lock hold no state, and the log names this machine's paths.
    shutil.copytree(
        scratch / "data", target / "data", ignore=shutil.ignore_patterns("*.log", "lock")
    )
    lines = (f"{json.dumps(name)}: {json.dumps(part)}" for name, part in answers.items())
    (target / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return openapi


def write_library(checkout, target):
    """In the fixture, so that a checkout without the history can run the release's client too."""
    with zipfile.ZipFile(target / "library.zip", "w", zipfile.ZIP_DEFLATED) as library:
        for source in sorted(checkout.glob("underlay/**/*.py")):
            library.write(source, source.relative_to(checkout))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("checkout", type=Path, help="a checkout of the release")
    parser.add_argument("target", type=Path, help="a new folder for the fixture")
    parser.add_argument("--store-only", action="store_true", help="no library, pickles or surface")
    options = parser.parse_args()
    checkout, target = options.checkout.resolve(), options.target.resolve()
    if not (checkout / "underlay").is_dir():
        parser.error(f"{checkout} is not a checkout of Underlay")
    if target.exists():
        parser.error(f"{target} exists, and a fixture is never written again: name a new folder")

    def run_released(*arguments, text=None):
        env = environment() | {"PYTHONPATH": str(checkout)}
        command = [sys.executable, *arguments]
        subprocess.run(command, cwd=checkout, env=env, input=text, text=True, check=True)

    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch, "fixture")
        draft.mkdir()
        openapi = write_store(checkout, draft, Path(scratch))
        if not options.store_only:
            write_library(checkout, draft)
            (draft / "pickles").mkdir()
            run_released("-c", PICKLING, draft)
            script = Path(__file__).resolve().with_name("surface.py")
            run_released(script, draft / "surface.json", text=json.dumps(openapi))
        shutil.copytree(draft, target)


if __name__ == "__main__":
    main()
