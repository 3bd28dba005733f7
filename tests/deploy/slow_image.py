"""`make test-image`: build the Dockerfile with buildah, and solve a request inside the image.

No image is pulled. The base is a stand-in made by debootstrap from this machine's own apt source,
and pip in it gets this machine's own index settings.
"""

import ast
import json
import os
import platform
import shutil
import sys

import pytest

from testbed.stack import Process, free_port
from tests.support.shipping import ROOT, assert_serves, output

CERTIFICATES = "etc/ssl/certs/ca-certificates.crt"


def apt_source():
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    targets = output("apt-get", "indextargets", "--format", "$(REPO_URI)", f"Release: {release}")
    assert targets, "apt has no package lists yet: run apt-get update"
    return release, targets.split()[0]


def copy_pip_settings(root):
    lines = output(sys.executable, "-m", "pip", "config", "list").splitlines()
    pairs = [line.split("=", 1) for line in lines]
    pairs.sort(key=lambda pair: pair[0].startswith(":env:"))  # The environment wins, as in pip.
    settings = {name.rpartition(".")[2]: ast.literal_eval(value) for name, value in pairs}
    shutil.copyfile(settings.get("cert", f"/{CERTIFICATES}"), root / CERTIFICATES)
    kept = {key: settings[key] for key in ("index-url", "proxy", "trusted-host") if key in settings}
    kept["cert"] = f"/{CERTIFICATES}"
    entries = "".join(f"{key} = {value}\n" for key, value in kept.items())
    (root / "etc/pip.conf").write_text(f"[global]\n{entries}")


@pytest.fixture(scope="module")
def buildah(tmp_path_factory):
    """The command, with a store of its own."""
    assert os.geteuid() == 0, "debootstrap needs root"
    for tool in ("buildah", "debootstrap"):
        assert shutil.which(tool), f"install Debian's {tool}"
    store = tmp_path_factory.mktemp("images")
    storage = ("--storage-driver", "vfs", "--root", store / "root", "--runroot", store / "run")
    yield ("env", "BUILDAH_ISOLATION=chroot", "buildah", *storage)
    shutil.rmtree(store)


@pytest.fixture(scope="module")
def base(buildah, tmp_path_factory):
    root = tmp_path_factory.mktemp("base") / "root"
    release, source = apt_source()
    packages = "--include=python3,python3-venv,python-is-python3,ca-certificates"
    output("debootstrap", "--variant=minbase", packages, release, root, source)
    copy_pip_settings(root)
    container = output(*buildah, "from", "scratch")
    output(*buildah, "add", container, root, "/")
    shutil.rmtree(root)
    output(*buildah, "config", "--env", "PATH=/usr/sbin:/usr/bin:/sbin:/bin", container)
    output(*buildah, "commit", "--rm", "--format", "docker", container, "localhost/base")
    return "localhost/base"


@pytest.fixture(scope="module")
def container(buildah, base):
    options = ("--format", "docker", "--pull-never", "--build-arg", f"BASE_IMAGE={base}")
    output(*buildah, "build", *options, "--tag", "localhost/underlay", ROOT)
    return output(*buildah, "from", "--pull-never", "localhost/underlay")


def test_image_does_not_run_as_root(buildah, container):
    assert output(*buildah, "run", container, "id", "-un") == "underlay"


def test_image_loads_its_kernels_and_compiles_none(buildah, container):
    logged = "import logging, sys; logging.basicConfig(level='DEBUG', stream=sys.stdout)"
    warm_up = f"{logged}; from underlay.pipeline import warm_up; warm_up()"
    log = output(*buildah, "run", container, "python", "-c", warm_up)
    assert "Loading the kernel" in log
    assert "Compiled the kernel" not in log


def test_image_solves_a_request_and_passes_its_health_check(buildah, container, tmp_path):
    config = json.loads(output(*buildah, "inspect", container))["Docker"]["config"]
    port = free_port()
    # A chroot shares this machine's network, so stay on loopback.
    settings = ("HOST=127.0.0.1", f"PORT={port}", "API_KEYS=image-key")
    run = (*buildah, "run", *(f"--env=UNDERLAY_{setting}" for setting in settings), container)
    with Process([*run, *config["Entrypoint"], *config["Cmd"]], tmp_path / "serve.log") as serve:
        serve.await_output("ready at")
        output(*run, *config["Healthcheck"]["Test"][1:])
        assert_serves(f"http://127.0.0.1:{port}", {"Authorization": "Bearer image-key"})
