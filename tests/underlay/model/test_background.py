"""The first commands after an install, with toy kernels that are compiled when told to."""

import os
import subprocess
import sys

import pytest

TOY = """
import os, pathlib, time
import numpy as np
from underlay.model.kernels.compilation import background, kernel

here = pathlib.Path(__file__).parent
background._TASKS, background.PACKAGE = "toy", here / "package"

@kernel
def first(values):
    return values[0]

@kernel
def last(values):
    return values[-1]

@kernel
def middle(values):
    return values[len(values) // 2]

def warm_up():
    with (here / "compilers").open("a") as compilers:
        print(os.getpid(), file=compilers)
    while not (here / "go").exists():
        time.sleep(0.01)
    first(np.ones(1))
    background.note_completion()
"""
ASK = """
import numpy as np, toy
from underlay.model.kernels.compilation import uncompiled

def ask(kernel, size):
    with uncompiled.uncompiled_if_sooner():
        assert kernel(np.full(size, 7.0)) == 7
    print("compiled" if kernel.overloads else "python")
"""


@pytest.fixture
def command(tmp_path):
    (tmp_path / "toy.py").write_text(TOY)
    env = os.environ | {
        "NUMBA_CACHE_DIR": "cache",
        "PYTHONPATH": os.pathsep.join(sys.path),
        "UNDERLAY_WAIT_FOR_COMPILER": "",
    }

    def run(code):
        arguments = [sys.executable, "-c", ASK + code]
        done = subprocess.run(arguments, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.split(), done.stderr

    yield run
    (tmp_path / "go").touch()


def test_one_compiler_outlives_the_command_and_large_or_slow_requests_wait(command, tmp_path):
    forms, log = command("ask(toy.first, 10); ask(toy.first, 10)")
    assert forms == ["python", "python"]
    assert log.count("being compiled in the background") == 1

    forms, log = command(
        "ask(toy.last, uncompiled.LONGEST_VECTOR + 1); ask(toy.first, 10)\n"
        "uncompiled.PATIENCE_S = 0; ask(toy.middle, 10); uncompiled.PATIENCE_S = 5\n"
        "(toy.here / 'go').touch()\n"
        "while not toy.background.is_complete(): toy.time.sleep(0.01)\n"
        "ask(toy.first, 10)"
    )
    assert forms == ["compiled", "python", "compiled", "compiled"]
    assert log.count("waits for the compiler") == 2
    assert len((tmp_path / "compilers").read_text().split()) == 1
    assert (tmp_path / "cache" / "warm_up.log").read_text() == ""


@pytest.mark.parametrize("attached", [False, True])
def test_a_compiler_that_a_request_starts_in_a_service_is_in_its_process_group(command, attached):
    printed, _ = command(
        f"if {attached}: toy.background.ATTACHED.set()\n"
        "ask(toy.first, 10); note = toy.here / 'compilers'\n"
        "while not (note.exists() and note.read_text()): toy.time.sleep(0.01)\n"
        "print(toy.os.getpgid(int(note.read_text())) == toy.os.getpgid(0))"
    )
    assert printed == ["python", str(attached)]
