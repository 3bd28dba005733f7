"""The kernels run where neither the installation nor a home can be written."""

import os
import subprocess
import sys

import pytest

# Root may write anywhere, so each place that must fail lies under a plain file.
RUN_A_KERNEL = """
import sys, tempfile
from pathlib import Path
from underlay.model.kernels import compilation
compilation.cache.PACKAGE, tempfile.tempdir = Path(sys.argv[1]), sys.argv[2]

@compilation.kernel
def double(x):
    return 2 * x

print(double(21))
"""


@pytest.mark.parametrize("temporary", ["private", "open to others"])
def test_kernel_runs_and_warns_and_is_cached_only_where_no_other_user_can_write(
    tmp_path, temporary
):
    (script := tmp_path / "script.py").write_text(RUN_A_KERNEL)
    if temporary == "open to others":
        (planted := tmp_path / f"underlay-kernels-{os.getuid()}").mkdir()
        planted.chmod(0o777)
    env = os.environ | {
        "HOME": f"{script}/home",
        "NUMBA_CACHE_DIR": "",
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    command = [sys.executable, script, script / "package", tmp_path]
    run = subprocess.run(command, env=env, capture_output=True, text=True)
    assert run.stdout == "42\n", run.stderr
    assert "Set NUMBA_CACHE_DIR" in run.stderr
    assert any(tmp_path.rglob("*.nbc")) == (temporary == "private")
