"""`underlay serve`: the store, the workers and the API as children of one process."""

import logging
import os
import signal
import sys
import time
from contextlib import ExitStack
from dataclasses import replace

import click
import httpx
import orjson

from service.children import Child
from service.listener import listen, local_url
from service.settings import Settings
from underlay.schema.request import EXAMPLE
from workers.embedded import embedded_server, lack_of_room
from workers.errors import CannotStart
from workers.heap import KEEP_FREED_MEMORY

log = logging.getLogger(__name__)

TICK_S = 0.1
EXPLAIN_AFTER_S = 8.0
STOP_WITHIN_S = 5.0
STORE_STOPS_WITHIN_S = 30.0
# -P: a directory named `service` or `workers` where the user stands must not shadow ours.
ROLE = [sys.executable, "-P", "-m", "service"]


def supervise(settings: Settings) -> None:
    """Run until SIGINT, SIGTERM or SIGHUP, then stop the API and workers, and the store last."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, lambda received, _: signals.append(received))

    with ExitStack() as stack:
        # We keep the socket, so connections wait, rather than fail, while the API restarts.
        listener = stack.enter_context(listen(settings))
        children = []
        if not settings.redis_url:
            server = stack.enter_context(embedded_server(settings.data_dir))
            log.info("store chosen", extra={"program": server.command[0]})
            if cause := lack_of_room(server.url):
                raise CannotStart(cause)
            settings = replace(settings, redis_url=server.url)
            env = KEEP_FREED_MEMORY | dict(os.environ)
            children.append(Child("valkey", server.command, env, [server.lock]))
            stack.callback(children[-1].stop, STORE_STOPS_WITHIN_S)
        env = os.environ | settings.environment()
        fd = listener.fileno()
        for name, flags, fds in (("worker", [], []), ("api", [f"--fd={fd}"], [fd])):
            children.append(Child(name, [*ROLE, name, *flags], env, fds))
            stack.callback(children[-1].stop, settings.grace_s + STOP_WITHIN_S)
        stack.callback(children[-2].ask_to_stop)  # The worker drains while the API stops.

        _await_readiness(local_url(listener), settings, children, signals)
        while not signals:
            for child in children:
                child.restart_if_dead()
            time.sleep(TICK_S)


def _await_readiness(
    url: str, settings: Settings, children: list[Child], signals: list[int]
) -> None:
    click.echo(f"Starting Underlay at {url}")
    explain_at, explained = time.monotonic() + EXPLAIN_AFTER_S, ""
    with httpx.Client(trust_env=False, timeout=1) as client:
        while not signals:
            for child in children:
                # A child killed by a signal is restarted. One that exits this early would again.
                if (status := child.restart_if_dead()) and status > 0:
                    where = settings.data_dir / "valkey.log" if child.name == "valkey" else "above"
                    raise CannotStart(f"The {child.name} exited with status {status}: see {where}.")
            obstacle = _obstacle(client, url)
            if obstacle is None:
                click.echo(_greeting(url, settings))
                return
            if obstacle != explained and time.monotonic() > explain_at:
                click.echo(f"Waiting: {obstacle}")
                explained = obstacle
            time.sleep(TICK_S)


def _obstacle(client: httpx.Client, url: str) -> str | None:
    try:
        response = client.get(f"{url}/readyz")
    except httpx.TransportError:
        return "The API has not answered yet."
    return None if response.is_success else str(response.json()["detail"])


def _greeting(url: str, settings: Settings) -> str:
    key = ' -H "Authorization: Bearer ${UNDERLAY_API_KEYS%%,*}"' if settings.keys else ""
    body = orjson.dumps(EXAMPLE).decode()
    return (
        f"Underlay is ready at {url}\n"
        f"The console is at {url}/ and the API reference at {url}/docs. Ctrl-C stops it. Try:\n\n"
        f"curl{key} '{url}/solve?wait=10' -d '{body}'\n"
    )
