"""No Docker engine is needed: the containers' commands run as local processes."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sysconfig
from contextlib import ExitStack
from dataclasses import fields
from urllib.parse import urlsplit

import httpx
import pytest
import yaml

from service.settings import Settings, variable
from testbed.stack import COLD_START_S, Process, environment, eventually, free_port
from tests.support.shipping import ROOT, assert_serves, output

PATH = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")


def instruction(name):
    return re.findall(rf"^{name} (.+)", DOCKERFILE, re.MULTILINE)[-1]


def with_defaults(text):
    return re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", text)


SERVICES = yaml.safe_load(with_defaults((ROOT / "docker-compose.yml").read_text()))["services"]


def settings_of(service):
    """The image's variables, under the compose file's."""
    image = dict(pair.split("=", 1) for pair in shlex.split(instruction("ENV")))
    merged = image | SERVICES[service]["environment"]
    return {name: str(value or "") for name, value in merged.items() if "UNDERLAY" in name}


def needs(program):
    return pytest.mark.skipif(not shutil.which(program, path=PATH), reason=f"needs {program}")


def test_dockerfile_passes_hadolint():
    lint = subprocess.run(
        ["hadolint", "Dockerfile"], cwd=ROOT, env={"PATH": PATH}, capture_output=True, text=True
    )
    assert lint.returncode == 0, lint.stdout + lint.stderr


@needs("docker-compose")
def test_compose_accepts_the_file_and_passes_keys_to_the_api():
    config = output("docker-compose", "config", cwd=ROOT, env=environment(api_keys="one,two"))
    api = yaml.safe_load(config)["services"]["api"]
    assert api["environment"]["UNDERLAY_API_KEYS"] == "one,two"


def test_only_the_api_is_published_and_only_on_loopback():
    published = {name: each["ports"] for name, each in SERVICES.items() if "ports" in each}
    assert published == {"api": [f"127.0.0.1:8000:{settings_of('api')['UNDERLAY_PORT']}"]}


def test_every_variable_is_a_setting():
    known = {variable(field) for field in fields(Settings)}
    assert {*settings_of("api"), *settings_of("worker")} <= known


class Containers(ExitStack):
    """Only addresses change: each becomes a free port on loopback."""

    def __init__(self, directory):
        super().__init__()
        self.directory, self.redis_port, self.api_port = directory, free_port(), free_port()

    def env(self, service):
        settings = settings_of(service)
        url = urlsplit(settings["UNDERLAY_REDIS_URL"])
        assert (url.hostname, url.port) == ("redis", 6379)
        local = {
            "PATH": PATH,
            "UNDERLAY_REDIS_URL": url._replace(netloc=f"127.0.0.1:{self.redis_port}").geturl(),
            "UNDERLAY_HOST": "127.0.0.1",
            "UNDERLAY_PORT": str(self.api_port),
        }
        return environment() | settings | local

    def start(self, service):
        command = [*json.loads(instruction("ENTRYPOINT")), *SERVICES[service]["command"]]
        log = self.directory / f"{service}.log"
        return self.enter_context(Process(command, log, self.env(service), self.directory))

    def start_redis(self):
        service = SERVICES["redis"]
        command = [*service["command"], "--bind", "127.0.0.1", "--port", self.redis_port]
        log = self.directory / "redis.log"
        redis = self.enter_context(Process(command, log, cwd=self.directory))
        check = [
            word.replace("6379", str(self.redis_port)) for word in service["healthcheck"]["test"]
        ]
        eventually(lambda: subprocess.run(check[1:], capture_output=True).returncode == 0)
        return redis

    def api_is_healthy(self):
        check = json.loads(instruction("HEALTHCHECK").partition("CMD")[2])
        return subprocess.run(check, env=self.env("api"), capture_output=True).returncode == 0


@needs("redis-server")
def test_composed_commands_solve_and_keep_their_jobs_across_a_crash_of_redis(tmp_path):
    with Containers(tmp_path) as containers:
        url = f"http://127.0.0.1:{containers.api_port}"
        redis = containers.start_redis()
        containers.start("api")
        assert not containers.api_is_healthy()

        containers.start("worker")
        eventually(containers.api_is_healthy, COLD_START_S, every=0.5)
        assert_serves(url)

        def jobs():
            return httpx.get(f"{url}/jobs", trust_env=False).json().get("items")

        before = jobs()
        redis.kill()
        containers.start_redis()
        assert eventually(jobs) == before
