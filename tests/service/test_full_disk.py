"""`underlay serve` on a disk that fills up."""

import subprocess

import httpx

from testbed.jobs import assert_problem, assert_right, paper
from testbed.stack import UNDERLAY, Serve, environment, eventually
from tests.support.disks import fill, small_disk


def test_a_full_disk_is_named_and_the_service_goes_on_once_there_is_room(tmp_path):
    with (
        small_disk(tmp_path / "data", mib=8) as disk,
        Serve(tmp_path, workers=1) as serve,
        httpx.Client(base_url=serve.url, timeout=90, trust_env=False) as http,
    ):
        job = http.post("/solve?wait=60", json=paper()).json()
        filler, cause = fill(disk), f"The disk of the data directory {disk} is full"
        assert_problem(http.post("/solve", json=paper()), 503, "unavailable", cause)
        assert_problem(http.get("/readyz"), 503, "unavailable", cause)
        serve.await_output(f"store unavailable.*{cause}", within=20)

        filler.unlink()
        eventually(lambda: http.get("/readyz").is_success, within=60)
        assert http.get(f"/jobs/{job['id']}").json() == job
        assert_right(http.post("/solve?wait=60", json=paper()).json())


def test_the_service_does_not_start_on_a_full_disk_and_says_why(tmp_path):
    with small_disk(tmp_path / "data", mib=1) as disk:
        fill(disk)
        env = environment(port=0, data_dir=disk)
        done = subprocess.run([*UNDERLAY, "serve"], env=env, capture_output=True, timeout=60)
    assert done.returncode == 1
    assert f"{disk} is full" in done.stderr.decode()
