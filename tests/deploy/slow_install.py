"""`make test-install`: install as a user would, with no pins and nothing compiled."""

import sys

import pytest

from testbed.stack import Serve
from tests.support.shipping import ROOT, assert_serves, build_wheel, output

SOURCES = {"wheel": build_wheel, "last-commit": lambda _: f"git+{ROOT.as_uri()}"}


@pytest.mark.parametrize("source", SOURCES)
def test_pip_install_into_a_new_environment_gives_a_working_service(source, tmp_path):
    venv = tmp_path / "venv"
    output(sys.executable, "-m", "venv", venv)
    output(venv / "bin/pip", "install", SOURCES[source](tmp_path), cwd=tmp_path)
    with Serve(tmp_path, executable=venv / "bin/underlay", cwd=tmp_path, workers=1) as serve:
        assert_serves(serve.url)
        assert serve.stop() == 0
