"""`underlay serve` answers before its solver is compiled, and takes that up once it is."""

import fcntl
import shutil

import httpx
import pytest

import underlay
from testbed.networks import request, small_drop
from testbed.stack import Serve
from underlay.model.kernels.compilation.cache import cache_root


def test_jobs_are_solved_uncompiled_in_full_and_then_compiled(tmp_path):
    asked = request(small_drop(), optimize="joint")
    expected = underlay.solve(asked)
    (cache := tmp_path / "kernels").mkdir()
    env = {"NUMBA_CACHE_DIR": str(cache), "NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}

    def solved(url):
        job = httpx.post(f"{url}/solve?wait=60", json=asked, timeout=90, trust_env=False).json()
        assert job["result"]["status"] == expected.status
        return job["result"]["summary"]["min_se"]

    with (cache / "warm_up.log").open("w") as compiler:
        fcntl.flock(compiler, fcntl.LOCK_EX)  # This test stands for the compiling process.
        with Serve(tmp_path, env=env, workers=1, wait_for_compiler=0) as serve:
            assert solved(serve.url) == pytest.approx(expected.summary.min_se, abs=1e-3)
            assert "small requests are solved uncompiled" in serve.output()
            assert "[cache] data" not in serve.output()

            for folder in cache.glob("*/"):
                shutil.copytree(cache_root() / folder.name, folder, dirs_exist_ok=True)
            assert solved(serve.url) == expected.summary.min_se
            assert "[cache] data loaded" in serve.output()
            assert "[cache] data saved" not in serve.output()
