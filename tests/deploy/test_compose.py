"""No Docker engine is needed: the containers' commands run as local processes."""

import asyncio
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import time
from contextlib import ExitStack
from dataclasses import fields
from urllib.parse import urlsplit

import httpx
import pytest
import redis
import yaml

from service.settings import Settings, variable
from testbed.load import Load
from testbed.replication import answer, can_fail_over
from testbed.stack import (
    COLD_START_S,
    REDIS_SERVER,
    Process,
    Roles,
    await_api,
    environment,
    eventually,
    free_port,
)
from tests.support.shipping import ROOT, assert_serves, output
from workers.api_store import ApiStore, Capacity

PATH = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")


def instruction(name):
    return re.findall(rf"^{name} (.+)", DOCKERFILE, re.MULTILINE)[-1]


def with_defaults(text):
    return re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", text).replace("$$", "$")


def services_in(file):
    return yaml.safe_load(with_defaults((ROOT / file).read_text()))["services"]


def overridden(service, override):
    variables = service.get("environment", {}) | override.get("environment", {})
    return service | override | {"environment": variables}


FILES = ("docker-compose.yml", "docker-compose.sentinel.yml")
SERVICES = services_in(FILES[0])
WITH_SENTINELS = {
    name: overridden(SERVICES.get(name, {}), each) for name, each in services_in(FILES[1]).items()
}


def settings_of(service, services=SERVICES):
    """The image's variables, under the compose file's."""
    image = dict(pair.split("=", 1) for pair in shlex.split(instruction("ENV")))
    merged = image | services[service]["environment"]
    return {name: str(value or "") for name, value in merged.items() if "UNDERLAY" in name}


def needs(program):
    return pytest.mark.skipif(not shutil.which(program, path=PATH), reason=f"needs {program}")


def redis_image(directory):
    """The variables with which the image's two programs are found, or else their stand-ins."""
    (programs := directory / "bin").mkdir()
    (programs / "redis-server").symlink_to(REDIS_SERVER)
    cli = programs / "redis-cli"
    cli.write_text(f'#!/bin/sh\nexec "{sys.executable}" "{ROOT}/tests/support/redis_cli.py" "$@"\n')
    cli.chmod(0o755)
    return {"PATH": os.pathsep.join([PATH, str(programs)])}


def test_dockerfile_passes_hadolint():
    lint = subprocess.run(
        ["hadolint", "Dockerfile"], cwd=ROOT, env={"PATH": PATH}, capture_output=True, text=True
    )
    assert lint.returncode == 0, lint.stdout + lint.stderr


@needs("docker-compose")
@pytest.mark.parametrize("files", [FILES[:1], FILES])
def test_compose_accepts_the_files_and_passes_keys_to_the_api(files):
    command = ["docker-compose", *(f"--file={file}" for file in files), "config"]
    config = output(*command, cwd=ROOT, env=environment(api_keys="one,two"))
    api = yaml.safe_load(config)["services"]["api"]
    assert api["environment"]["UNDERLAY_API_KEYS"] == "one,two"


@pytest.mark.parametrize("services", [SERVICES, WITH_SENTINELS])
def test_only_the_api_is_published_and_only_on_loopback(services):
    published = {name: each["ports"] for name, each in services.items() if "ports" in each}
    assert published == {"api": [f"127.0.0.1:8000:{settings_of('api')['UNDERLAY_PORT']}"]}


@pytest.mark.parametrize("services", [SERVICES, WITH_SENTINELS])
def test_every_variable_is_a_setting(services):
    known = {variable(field) for field in fields(Settings)}
    assert {*settings_of("api", services), *settings_of("worker", services)} <= known


class Containers(ExitStack):
    """Only addresses change: each becomes a free port on loopback."""

    def __init__(self, directory):
        super().__init__()
        self.directory, self.redis_port, self.api_port = directory, free_port(), free_port()
        self._redis_env = redis_image(directory)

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
        server = self.enter_context(Process(command, log, self._redis_env, self.directory))
        check = [
            word.replace("6379", str(self.redis_port)) for word in service["healthcheck"]["test"]
        ]
        eventually(lambda: subprocess.run(check[1:], env=self._redis_env).returncode == 0)
        return server

    def api_is_healthy(self):
        check = json.loads(instruction("HEALTHCHECK").partition("CMD")[2])
        return subprocess.run(check, env=self.env("api"), capture_output=True).returncode == 0


def test_composed_commands_solve_and_keep_their_jobs_across_a_crash_of_redis(tmp_path):
    with Containers(tmp_path) as containers:
        url = f"http://127.0.0.1:{containers.api_port}"
        server = containers.start_redis()
        containers.start("api")
        assert not containers.api_is_healthy()

        containers.start("worker")
        eventually(containers.api_is_healthy, COLD_START_S, every=0.5)
        assert_serves(url)

        def jobs():
            return httpx.get(f"{url}/jobs", trust_env=False).json().get("items")

        before = jobs()
        server.kill()
        containers.start_redis()
        assert eventually(jobs) == before


class ComposedStore(ExitStack):
    """The override's five servers. Each fixed address becomes a free port on loopback."""

    def __init__(self, directory):
        super().__init__()
        self._directory, self._env = directory, redis_image(directory)
        self._addresses = {
            name: each["networks"]["default"]["ipv4_address"]
            for name, each in WITH_SENTINELS.items()
            if "networks" in each
        }
        self.ports = {name: free_port() for name in self._addresses}

    def on_loopback(self, text):
        for name, address in self._addresses.items():
            its_port = re.search(r"--port (\d+)", WITH_SENTINELS[name]["command"][-1])[1]
            text = re.sub(rf"{address}([ :]){its_port}", rf"127.0.0.1\g<1>{self.ports[name]}", text)
        assert set(re.findall(r"\d+(?:\.\d+){3}", text)) <= {"127.0.0.1"}
        return text

    def start(self, name):
        service = WITH_SENTINELS[name]
        *shell, script = service["command"]
        script = re.sub(r"--port \d+", f"--port {self.ports[name]} --bind 127.0.0.1", script)
        env = self._env | {k: self.on_loopback(v) for k, v in service["environment"].items()}
        (volume := self._directory / name).mkdir(exist_ok=True)
        command = [*shell, self.on_loopback(script)]
        server = self.enter_context(Process(command, self._directory / f"{name}.log", env, volume))
        server.client = self.enter_context(redis.Redis("127.0.0.1", self.ports[name], retry=None))
        return server

    def start_all(self):
        return [self.start(name) for name in self.ports]

    def await_whole(self, primary, sentinels):
        port = primary.client.get_connection_kwargs()["port"]
        eventually(lambda: all(can_fail_over(each.client, port) for each in sentinels), within=90)


def test_composed_sentinels_replace_a_killed_primary_and_nothing_accepted_is_lost(tmp_path):
    with ComposedStore(tmp_path) as store, Roles(tmp_path, "") as roles:
        primary, replica, *sentinels = store.start_all()

        def settings(service):
            variables = WITH_SENTINELS[service]["environment"].items()
            local = {name: store.on_loopback(str(value)) for name, value in variables if value}
            return {name.removeprefix("UNDERLAY_").lower(): text for name, text in local.items()}

        roles.worker(**settings("worker"))
        api = await_api(roles.api(**settings("api")))
        store.await_whole(primary, sentinels)
        load = Load(api.http, seed=1, networks=2)
        # Like a parser that gets no request during the failover, and so does not see it.
        idle = ApiStore(settings("api")["redis_url"], Capacity(*[10**9] * 6))
        loop = store.enter_context(asyncio.Runner())
        loop.run(idle.totals())

        def kill_the_primary():
            eventually(lambda: len(load.ended) >= 30, every=0.005)
            primary.kill()
            eventually(lambda: answer(lambda: replica.client.role()[0]) == b"master", within=60)
            promoted_at, ended = time.monotonic(), len(load.ended)
            # More than the clients held when it died, so new work has been accepted and solved.
            eventually(lambda: len(load.ended) > ended + 8)
            assert time.monotonic() - promoted_at < 10

        load.run(jobs=40, changes=80, clients=8, meanwhile=kill_the_primary)
        tally = load.tally()
        assert (tally["right"], tally["lost"], tally["doubled"]) == (120, 0, 0), tally
        assert '"replicas that must confirm a write","replicas":0' in api.output()
        assert loop.run(idle.totals())["networks"] == 2
        loop.run(idle.redis.aclose())


def test_the_data_survives_the_loss_of_either_volume_while_all_is_stopped(tmp_path):
    with ComposedStore(tmp_path) as store:
        first, second, *sentinels = servers = store.start_all()
        store.await_whole(first, sentinels)
        first.client.set("job", "accepted")
        assert first.client.wait(1, 10_000) == 1
        # Each is the primary in its turn. The first takes a sentinel along, as its host would.
        for lost, heir in ((["redis", "sentinel1"], second), (["replica"], first)):
            for server in servers:
                server.kill()
            for name in lost:
                shutil.rmtree(tmp_path / name)
                (tmp_path / name).mkdir()
            for server in servers:
                server.start()
            store.await_whole(heir, sentinels)
            assert first.client.get("job") == second.client.get("job") == b"accepted"
