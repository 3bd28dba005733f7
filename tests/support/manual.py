"""The examples in the README and the docs."""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def blocks(page, language, url=""):
    """A page's fenced blocks, with the default address replaced by `url`."""
    found = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.M)
    return [block.replace("http://127.0.0.1:8000", url) for block in found]


def shell(command, cwd=ROOT):
    """Its output, with the environment activated. Any failure in a pipeline raises."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "no_proxy": "127.0.0.1"}
    bash = ["bash", "-eo", "pipefail", "-c", command]
    return subprocess.check_output(bash, cwd=cwd, env=environment, text=True)
