"""`underlay serve` answers before its solver is compiled, and takes that up once it is."""

import fcntl

import httpx
import pytest

import underlay
from testbed.networks import request, small_drop
from testbed.stack import Serve
from underlay.model.kernels.compilation.places import cache_root

JOIN = {
    "join": {"d2d_pairs": [{"id": "new"}]},
    "gains": {"unit": "db", "d2d_to_d2d": {"new": {"new": -80}}},
}


def answer(method, url, body):
    job = httpx.request(method, f"{url}?wait=60", json=body, timeout=90, trust_env=False).json()
    assert job["status"] == "succeeded", job
    return job["result"]


def test_jobs_are_solved_uncompiled_and_then_compiled(tmp_path):
    asked = request(small_drop(), optimize="joint")
    expected = underlay.solve(asked)
    (cache := tmp_path / "kernels").mkdir()
    env = {"NUMBA_CACHE_DIR": str(cache), "TMPDIR": str(tmp_path)}

    def solved(url):
        result = answer("POST", f"{url}/solve", asked)
        assert result["status"] == expected.status
        return result["summary"]["min_se"]

    with (cache / "warm_up.log").open("w") as compiler:
        fcntl.flock(compiler, fcntl.LOCK_EX)  # This test stands for the compiling process.
        with Serve(tmp_path, env=env, workers=1, wait_for_compiler=0, log_level="debug") as serve:
            assert solved(serve.url) == pytest.approx(expected.summary.min_se, abs=1e-3)
            answer("PUT", f"{serve.url}/networks/town", asked)
            joined = answer("POST", f"{serve.url}/networks/town/changes", JOIN)
            assert "new" in joined["d2d_pairs"]["id"]  # on a pilot that the parser chose
            assert "small requests are solved uncompiled" in serve.output()
            assert "the kernel" not in serve.output()

            for folder in cache_root().glob("*/"):
                (cache / folder.name).symlink_to(folder)
            assert solved(serve.url) == expected.summary.min_se
            assert "Loading the kernel" in serve.output()
            assert "Compiled the kernel" not in serve.output()
