"""Which build of Valkey the embedded store runs."""

import subprocess

import pytest

from workers.embedded import VALKEY_MAJOR, valkey_binary


@pytest.mark.parametrize(
    ("script", "preferred"),
    [
        ("echo Valkey server v=9.0.3 sha=00000000:0", True),
        ("echo Valkey server v=8.1.1 sha=00000000:0", False),
        ("echo Valkey server v=10.0.0 sha=00000000:0", False),
        ("exit 127", False),
    ],
)
def test_the_systems_build_is_preferred_if_it_shares_the_data_format(
    script, preferred, tmp_path, monkeypatch
):
    program = tmp_path / "valkey-server"
    program.write_text(f"#!/bin/sh\n{script}\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert (valkey_binary() == program) == preferred


def test_the_packaged_build_is_of_that_version_too(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    version = subprocess.check_output([valkey_binary(), "--version"], text=True)
    assert f" v={VALKEY_MAJOR}." in version
