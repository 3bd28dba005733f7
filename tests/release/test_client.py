"""A release's own client works against today's service."""

import json
import subprocess
import sys
from pathlib import Path

from testbed.stack import environment
from tests.release.inputs import REQUESTS
from tests.release.recorded import answers_of, assert_same_optimum, releases_with


@releases_with("library.zip")
def test_a_released_client_makes_every_call_and_reads_the_answers(release, service_url):
    library, then = str(release / "library.zip"), answers_of(release)
    command = [sys.executable, Path(__file__).with_name("client_program.py"), service_url]
    env = environment() | {"PYTHONPATH": library}
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    now = json.loads(done.stdout)

    assert now["package"].startswith(library)
    for kind in REQUESTS:
        assert_same_optimum(now["results"][kind], then["finished"][kind]["result"])
    assert_same_optimum(now["allocation"]["result"], then["allocation"]["result"])
    assert now["network"]["request"] == then["network"]["request"]
    assert now["difference"]["left"]["d2d_pairs"] == ["pair1"]
    assert now["measured"]["cellular_users"]["id"] == ["ue1", "ue2"]
    assert "/network/" in now["refusal"]
