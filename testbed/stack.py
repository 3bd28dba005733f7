"""The service as real processes on loopback: `underlay serve`, or each role apart."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import redis

from workers.embedded import embedded_server, valkey_binary

UNDERLAY = (sys.executable, "-m", "service")
REDIS_SERVER = shutil.which("redis-server") or str(valkey_binary())
"""A server that the operator runs: the system's Redis, or else the embedded store's Valkey."""
COLD_START_S = 1200  # The solver may have to be compiled first.


def eventually(look, within=20, every=0.02):
    """The first true value of `look()`."""
    end = time.monotonic() + within
    while not (value := look()):
        assert time.monotonic() < end, f"still {value!r} after {within} s"
        time.sleep(every)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def environment(**settings):
    """Our own environment, with exactly these settings, and by default only compiled kernels."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("UNDERLAY_")}
    settings = {"wait_for_compiler": 1} | settings
    return inherited | {f"UNDERLAY_{name.upper()}": str(value) for name, value in settings.items()}


def alive(process):
    """A killed process shows as a zombie while its other threads are still ending."""
    try:
        ended = process.status() == psutil.STATUS_ZOMBIE and process.num_threads() == 1
        return process.is_running() and not ended
    except psutil.NoSuchProcess:
        return False


def signal_all(processes, number):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


class Process:
    """A command and its descendants, with their output in a file."""

    def __init__(self, command, log, env=None, cwd=None):
        self.command, self.log, self.env, self.cwd = [*map(str, command)], Path(log), env, cwd
        self.start()

    def start(self):
        with self.log.open("ab") as log:
            self._earlier = log.tell()
            self.popen = subprocess.Popen(
                self.command,
                env=self.env,
                cwd=self.cwd,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def output(self):
        """What it has written since it was last started."""
        return self.log.read_bytes()[self._earlier :].decode(errors="replace")

    def events(self):
        lines = self.output().splitlines(keepends=True)
        return [json.loads(line) for line in lines if line.startswith("{") and line.endswith("\n")]

    def await_output(self, pattern, within=COLD_START_S):
        def look():
            assert self.popen.poll() is None, self.output()
            return re.search(pattern, self.output())

        return eventually(look, within)

    def family(self):
        if self.popen.poll() is not None:
            return []
        root = psutil.Process(self.popen.pid)
        return [root, *root.children(recursive=True)]

    def freeze(self):
        signal_all(self.family(), signal.SIGSTOP)

    def thaw(self):
        signal_all(self.family(), signal.SIGCONT)

    def kill(self):
        signal_all(self.family(), signal.SIGKILL)
        self.popen.wait()

    def stop(self, number=signal.SIGTERM):
        self.popen.send_signal(number)
        return self.popen.wait(30)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()


@contextmanager
def frozen(*processes):
    for process in processes:
        process.freeze()
    try:
        yield
    finally:
        for process in processes:
            process.thaw()


class Serve(Process):
    """`underlay serve` on a free port, once it is ready. Keywords are its settings."""

    def __init__(self, directory, *, executable=UNDERLAY, cwd=None, env=None, **settings):
        defaults = {"port": 0, "workers": 2, "parsers": 1, "data_dir": Path(directory, "data")}
        command = [executable] if isinstance(executable, str | Path) else executable
        env = environment(**defaults | settings) | (env or {})
        super().__init__([*command, "serve"], Path(directory, "serve.log"), env, cwd)

    def start(self):
        super().start()
        try:
            self.url = self.await_output(r"ready at (\S+)\n")[1]
        except BaseException:
            self.kill()
            raise


class RedisServer(Process):
    """The embedded Valkey as `underlay serve` runs it, or `REDIS_SERVER` over TCP."""

    def __init__(self, directory, flavour="valkey", *, host="127.0.0.1", prefix=(), options=()):
        self._cleanup = ExitStack()
        if flavour == "valkey":
            command, self.url, _ = self._cleanup.enter_context(embedded_server(directory / "data"))
        else:
            port = free_port()
            self.url = f"redis://{host}:{port}/3"
            command = [REDIS_SERVER, "--dir", directory, "--bind", host, "--port", port]
            command += ["--save", "", "--appendonly", "yes", "--appendfsync", "always"]
        self.client = redis.Redis.from_url(self.url, socket_timeout=5)
        super().__init__([*prefix, *command, *options], directory / "redis.log")

    def await_answer(self):
        def answers():
            with suppress(redis.ConnectionError):
                return self.client.ping()

        eventually(answers)
        return self

    def __exit__(self, *_):
        self.kill()
        self.client.close()
        self._cleanup.close()


class ProcessGroup(ExitStack):
    """Entering it calls the subclass's `_start(stack)`. If that fails, nothing is left running."""

    def __enter__(self):
        with ExitStack() as stack:
            self._start(stack)
            self.push(stack.pop_all())
        return self


class Roles(ExitStack):
    """`underlay api` and `underlay worker` processes on one Redis. Keywords are their settings."""

    def __init__(self, directory, redis_url, env=None, **settings):
        super().__init__()
        self._directory, self._count, self._env = directory, 0, env or {}
        self._settings = {"redis_url": redis_url, "workers": 1, "parsers": 1} | settings

    def _start(self, role, prefix, settings):
        self._count += 1
        log = self._directory / f"{role}-{self._count}.log"
        env = environment(**self._settings | settings) | self._env
        return self.enter_context(Process([*prefix, *UNDERLAY, role], log, env))

    def api(self, prefix=(), host="127.0.0.1", **settings):
        port = free_port()
        api = self._start("api", prefix, {"host": host, "port": port} | settings)
        api.url = f"http://{host}:{port}"
        api.http = self.enter_context(httpx.Client(base_url=api.url, timeout=90, trust_env=False))
        return api

    def worker(self, prefix=(), **settings):
        return self._start("worker", prefix, settings)


def await_api(api, path="/readyz"):
    def answers():
        assert api.popen.poll() is None, api.output()
        with suppress(httpx.TransportError):
            return api.http.get(path).is_success

    eventually(answers, COLD_START_S, every=0.05)
    return api
