"""The backup and the restore of docs/operations.md, run as they are written there."""

import shutil

import httpx
import pytest

from testbed.jobs import assert_right, await_job, paper, slow, submit, tiny
from testbed.stack import Serve
from tests.support.manual import blocks, shell


def client(serve):
    return httpx.Client(base_url=serve.url, timeout=60, trust_env=False)


@pytest.mark.skipif(not shutil.which("redis-cli"), reason="needs redis-cli")
def test_backup_of_a_running_service_restores_its_jobs_and_networks(tmp_path):
    backup, restore = (block for block in blocks("docs/operations.md", "sh") if ".rdb" in block)
    home = tmp_path / ("a long name with spaces " * 5)
    home.mkdir()
    with Serve(home, data_dir=home / ".underlay", workers=1) as serve, client(serve) as http:
        finished = http.post("/solve?wait=30", json=paper()).json()
        http.put("/networks/kept", json=tiny())
        http.post("/networks/kept/changes?wait=30", json={})
        kept = {path: http.get(path).json() for path in ("/networks", "/networks/kept/allocation")}
        await_job(http, running := submit(http, slow()), "running")
        shell(backup, home)
    shutil.rmtree(home / ".underlay")
    shell(restore, home)
    with Serve(home, data_dir=home / "restored", workers=1) as serve, client(serve) as http:
        assert http.get(f"/jobs/{finished['id']}").json() == finished
        assert {path: http.get(path).json() for path in kept} == kept
        assert_right(http.get(f"/jobs/{running}?wait=30").json())
