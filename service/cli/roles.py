"""`underlay serve`, and its two roles apart: `underlay api` and `underlay worker`."""

import socket
import sys
from typing import Any

import click

from service.settings import Settings, options
from workers.errors import CannotStart


def _settings(values: dict[str, Any]) -> Settings:
    if sys.platform == "win32":
        raise CannotStart(
            "The service needs a POSIX system, and is tested on Linux. On Windows, run it in WSL "
            "or in Docker (docs/deployment.md). The library, the client and `underlay solve` "
            "need neither."
        )
    from service.logs import configure_logs

    settings = Settings(**{name: value for name, value in values.items() if value is not None})
    configure_logs(settings)
    return settings


@click.command()
@options("serve")
def serve(**values: Any) -> None:
    """Run the API, the workers and a store.

    The store is an embedded Valkey, unless --redis-url names a server. Each option is also an
    environment variable: --max-links is UNDERLAY_MAX_LINKS. Bearer keys come only from
    UNDERLAY_API_KEYS, comma-separated.
    """
    settings = _settings(values)

    from service.supervisor import supervise

    supervise(settings)


@click.command()
@options("api")
@click.option("--fd", type=int, hidden=True, help="A listening socket from `serve`.")
def api(fd: int | None, **values: Any) -> None:
    """Run the HTTP API alone. `underlay serve --help` says more."""
    settings = _settings(values)

    from service.listener import listen
    from workers.solver_loading import use_one_thread

    listener = listen(settings) if fd is None else socket.socket(fileno=fd)
    use_one_thread()

    from service.http.server import run_api

    run_api(settings, listener)


@click.command()
@options("worker")
def worker(**values: Any) -> None:
    """Run solver processes alone. `underlay serve --help` says more."""
    settings = _settings(values)

    from workers.worker import run_worker

    sys.exit(
        run_worker(
            settings.redis_url,
            processes=settings.workers,
            lease_s=settings.lease_s,
            grace_s=settings.grace_s,
            cache_bytes=settings.network_cache_bytes,
        )
    )
