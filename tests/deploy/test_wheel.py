import shutil
import sys
import venv
from importlib.metadata import Distribution
from zipfile import ZipFile

import pytest
from packaging.requirements import Requirement

from testbed.stack import Serve
from tests.support.shipping import PACKAGES, ROOT, assert_serves, build_wheel, output


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return build_wheel(tmp_path_factory.mktemp("wheel"))


def test_wheel_holds_every_file_of_the_packages(wheel):
    paths = (path for package in PACKAGES for path in (ROOT / package).rglob("[!.]*"))
    files = {path for path in paths if path.is_file() and "__pycache__" not in path.parts}
    with ZipFile(wheel) as archive:
        shipped = {ROOT / name for name in archive.namelist() if ".dist-info/" not in name}
    assert shipped == files


def dependencies(distribution, extras=()):
    """Every distribution that pip would install with this one."""
    for requirement in map(Requirement, distribution.requires or ()):
        marker = requirement.marker
        if not marker or any(marker.evaluate({"extra": extra}) for extra in ("", *extras)):
            needed = Distribution.from_name(requirement.name)
            yield needed
            yield from dependencies(needed, requirement.extras)


def test_wheel_serves_outside_the_checkout_with_only_its_declared_dependencies(wheel, tmp_path):
    """Nothing is downloaded or compiled here. slow_install.py does both."""
    home = tmp_path / "venv"
    venv.create(home, symlinks=True)
    pip = (sys.executable, "-m", "pip", "--python", home / "bin/python")
    output(*pip, "install", "--no-deps", "--no-index", "--no-compile", wheel)

    (site,) = home.glob("lib/*/site-packages")
    (installed,) = Distribution.discover(path=[str(site)])
    for needed in {each.name: each for each in dependencies(installed)}.values():
        for name in {file.parts[0] for file in needed.files} - {"..", "__pycache__"}:
            if not (site / name).exists():
                (site / name).symlink_to(needed.locate_file(name))
    # Compiled kernels are cached by path, so the library alone is taken from the checkout.
    shutil.rmtree(site / "underlay")
    (site / "library.pth").write_text(str(ROOT))

    with Serve(tmp_path, executable=home / "bin/underlay", cwd=tmp_path, workers=1) as serve:
        assert_serves(serve.url)
