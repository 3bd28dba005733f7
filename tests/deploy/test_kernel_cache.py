"""A kernel runs whatever state its cache is in, and is compiled no more often than it must be."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.disks import fill, small_disk

RUN_A_KERNEL = """
from underlay.model.kernels.compilation import kernel

@kernel
def double(x):
    return 2 * x

assert double(21) == 42
print("loaded" if double.stats.cache_hits else "compiled")
"""
# Root without its privileges is held to a file's permissions like anybody.
UNPRIVILEGED = ["setpriv", "--bounding-set=-dac_override,-fowner"]


@pytest.fixture
def run(tmp_path):
    """Returns whether the kernel was compiled or loaded, and the warnings."""
    (script := tmp_path / "script.py").write_text(RUN_A_KERNEL)

    def run(cache, prefix=()):
        places = {"NUMBA_CACHE_DIR": str(cache), "TMPDIR": str(tmp_path)}
        env = os.environ | places | {"PYTHONPATH": os.pathsep.join(sys.path)}
        command = [*prefix, sys.executable, script]
        done = subprocess.run(command, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip(), done.stderr

    return run


@pytest.fixture
def temporary(tmp_path):
    return tmp_path / f"underlay-kernels-{os.getuid()}"


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda stored: stored[:1000] + bytes(1000) + stored[2000:]],
    ids=["emptied", "with a hole"],
)
def test_a_file_that_a_power_cut_has_damaged_is_written_again(run, tmp_path, damage):
    run(cache := tmp_path / "cache")
    [file] = cache.glob("*/*")
    file.write_bytes(damage(file.read_bytes()))
    assert run(cache) == ("compiled", "")
    assert run(cache) == ("loaded", "")


def test_a_cache_on_a_full_disk_gives_way_to_a_temporary_one(run, tmp_path, temporary):
    with small_disk(tmp_path / "cache", mib=1) as cache:
        fill(cache)
        _, warning = run(cache)
        assert (
            f"(No space left on device), so the compiled solver is kept in {temporary}" in warning
        )
        assert run(cache) == ("loaded", "")


@pytest.mark.skipif(os.getuid() or not shutil.which("setpriv"), reason="needs root and setpriv")
def test_another_users_cache_is_read_and_what_it_lacks_is_kept_elsewhere(run, tmp_path, temporary):
    run(cache := tmp_path / "cache")
    [folder] = cache.glob("*/")
    os.chown(folder, 12345, 12345)
    assert run(cache, UNPRIVILEGED) == ("loaded", "")
    for file in folder.iterdir():
        file.unlink()
    assert f"kept in {temporary}" in run(cache, UNPRIVILEGED)[1]


def test_a_kernel_is_never_kept_where_another_user_could_replace_it(run, tmp_path, temporary):
    temporary.mkdir()
    temporary.chmod(0o777)
    assert "each process compiles it again" in run(tmp_path / "script.py" / "under a file")[1]
    assert not any(temporary.iterdir())
