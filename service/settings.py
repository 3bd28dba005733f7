"""Every setting, stated once. Each is a flag and an `UNDERLAY_*` environment variable."""

import os
import re
from collections.abc import Callable
from dataclasses import Field, dataclass, field, fields
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import unquote, unquote_plus

import click

from service.cores import usable_cores
from underlay.network.limits import DEFAULT_LIMITS as READ
from workers.errors import CannotStart

T = TypeVar("T")
MIB = 2**20
GIB = 2**30
COUNT = click.IntRange(min=1)
ALLOCATION_ROOM = 8
"""A newest allocation, with its warm start and chain, takes less than this times its request."""
KEYS_VARIABLE = "UNDERLAY_API_KEYS"
PATH_PREFIX = r"(/[A-Za-z0-9_~-][A-Za-z0-9_~.-]*)*"
ROUTE_FOLDERS = ("console", "docs", "healthz", "jobs", "metrics", "networks", "readyz", "solve")


def setting(default: T, roles: str, text: str, kind: Any = COUNT) -> T:
    """`roles` names the commands that read it, besides `serve`, which reads them all."""
    return field(default=default, metadata={"roles": roles.split(), "help": text, "type": kind})


def redis_url(text: str) -> str:
    from workers.addresses import parse_address

    try:
        parse_address(text)
    except ValueError:  # Its message may quote the password.
        raise ValueError(
            "write redis://[:password@]host[:port][/db], rediss://..., unix:///path or "
            "redis+sentinel://[:password@]host[:port],host[:port]/name[/db], "
            "with the password percent-encoded."
        ) from None
    return text


def path_prefix(text: str) -> str:
    prefix = text.rstrip("/")
    if not re.fullmatch(PATH_PREFIX, prefix):
        raise ValueError("write a path such as /underlay, in letters, digits and _ ~ . -")
    if prefix and prefix.split("/")[1] in ROUTE_FOLDERS:
        raise ValueError(
            "it begins like one of the service's own routes. Choose another, or have the proxy "
            "strip it and send it as X-Forwarded-Prefix."
        )
    return prefix


def _items(text: str) -> list[str]:
    return text.replace(",", " ").split()


@dataclass(frozen=True, repr=False)
class Settings:
    host: str = setting("127.0.0.1", "api", "Address to listen on.", str)
    port: int = setting(8000, "api", "Port; 0 takes a free one.", click.IntRange(0, 65535))
    path_prefix: str = setting("", "api", "Path under which a proxy serves the API.", path_prefix)
    data_dir: Path = setting(  # noqa: RUF009 (it returns a field)
        Path(".underlay"),
        "",
        "Where the embedded server keeps its data.",
        click.Path(path_type=Path),
    )
    redis_url: str = setting("", "api worker", "The Redis or Valkey to use.", redis_url)
    min_replicas: int = setting(
        0, "api", "Redis replicas that must have a job before it is accepted.", click.IntRange(0)
    )
    allow_lone_primary: bool = setting(
        False, "api", "Go on with fewer replicas while the sentinels hold the rest down.", bool
    )
    workers: int = setting(usable_cores(), "worker", "Solver processes.")
    parsers: int = setting(2, "api", "Processes that read large bodies and apply changes.")

    allow_unauthenticated: bool = setting(
        False, "api", f"Listen beyond loopback with no {KEYS_VARIABLE}.", bool
    )
    allowed_hosts: str = setting(
        "", "api", "Further host names of a service without keys, comma-separated.", str
    )

    max_body_bytes: int = setting(
        READ.body_bytes, "api", "Size of a body, before and after inflating."
    )
    max_nesting: int = setting(READ.nesting, "api", "Depth of a body's JSON.")
    max_links: int = setting(READ.links, "api", "Links in a network.")
    max_gain_entries: int = setting(READ.gain_entries, "api", "Gains in a network.")
    max_id_length: int = setting(READ.id_length, "api", "Characters in an id.")
    max_upload_bytes: int = setting(256 * MIB, "api", "Bodies that one API process holds at once.")
    max_waiting: int = setting(1000, "api", "Requests that wait on one API process.")
    max_queued_jobs: int = setting(10_000, "api", "Jobs in the queue.")
    max_queued_bytes: int = setting(512 * MIB, "api", "Stored size of unfinished jobs.")
    max_finished_bytes: int = setting(GIB, "api", "Stored size of finished jobs.")
    max_networks: int = setting(1000, "api", "Live networks.")
    max_network_bytes: int = setting(512 * MIB, "api", "Stored size of all live networks.")
    allocation_ttl_s: float = setting(
        10.0,
        "api",
        "How long a network remembers allocations beyond its last 64.",
        click.FloatRange(0, 1e9),
    )
    max_allocation_bytes: int = setting(
        0,
        "api",
        "Stored size of their allocations and warm starts; 0 sets it from the limit above.",
        click.IntRange(min=0),
    )
    worker_memory_bytes: int = setting(4 * GIB, "api", "Memory that one solve may take.")
    network_cache_bytes: int = setting(
        128 * MIB,
        "api worker",
        "Memory in which each parser and solver keeps live networks.",
        click.IntRange(min=0),
    )

    job_ttl_s: float = setting(
        86_400.0, "api", "How long a finished job is kept.", click.FloatRange(1, 1e9)
    )
    lease_s: float = setting(
        5.0, "worker", "Silence after which a worker loses its job.", click.FloatRange(1.5, 3600)
    )
    grace_s: float = setting(
        5.0, "worker", "Time for running solves after SIGTERM.", click.FloatRange(0, 3600)
    )
    log_level: str = setting(
        "info",
        "api worker",
        "Least level that is logged.",
        click.Choice(["debug", "info", "warning", "error"], case_sensitive=False),
    )

    # Never a flag: other users of a machine can read a command line.
    api_keys: str = field(default_factory=lambda: os.environ.get(KEYS_VARIABLE, ""))

    def __post_init__(self) -> None:
        if not self.max_allocation_bytes:
            room = ALLOCATION_ROOM * max(self.max_network_bytes, Settings.max_network_bytes)
            object.__setattr__(self, "max_allocation_bytes", room)
        if self.min_replicas and not self.redis_url:
            raise CannotStart(
                "The embedded store has no replicas. Pass --redis-url, or leave out --min-replicas."
            )
        if self.allow_lone_primary and not (self.min_replicas and "+sentinel://" in self.redis_url):
            raise CannotStart(
                "--allow-lone-primary needs --min-replicas and a redis+sentinel:// URL."
            )

    @property
    def keys(self) -> list[str]:
        return _items(self.api_keys)

    @property
    def further_hosts(self) -> list[str]:
        return _items(self.allowed_hosts.lower())

    def secrets(self) -> list[str]:
        """What must never be logged."""
        # By hand, since urlsplit refuses a list of IPv6 sentinels.
        place, _, query = self.redis_url.partition("://")[2].partition("?")
        credentials = place.partition("/")[0].rpartition("@")[0]
        in_query = [pair.partition("=") for pair in query.split("&")]
        passwords = [credentials.partition(":")[2]]
        passwords += [value for name, _, value in in_query if name.endswith("password")]
        passwords += [*map(unquote_plus, passwords), *map(unquote, passwords)]
        return [text for text in (*self.keys, *passwords) if text]

    def environment(self) -> dict[str, str]:
        """These settings, for a child process."""
        return {variable(entry): str(getattr(self, entry.name)) for entry in fields(self)}


def variable(entry: Field[Any]) -> str:
    return f"UNDERLAY_{entry.name.upper()}"


def options(role: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the flags of its role."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for entry in reversed(fields(Settings)):
            if entry.metadata and role in ("serve", *entry.metadata["roles"]):
                command = _option(entry, role)(command)
        return command

    return decorate


class PortOption(click.Option):
    """For a Service named `underlay`, Kubernetes sets UNDERLAY_PORT to `tcp://ADDRESS:PORT`.

    That is where others reach the Service, not where to listen, so it is not our setting.
    """

    def resolve_envvar_value(self, ctx: click.Context) -> str | None:
        value = super().resolve_envvar_value(ctx)
        return None if value and value.startswith("tcp://") else value


def _option(entry: Field[Any], role: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    default: dict[str, Any] = {} if entry.default == "" else {"default": entry.default}
    return click.option(
        f"--{entry.name.replace('_', '-')}",
        cls=PortOption if entry.name == "port" else click.Option,
        type=entry.metadata["type"],
        help=entry.metadata["help"],
        envvar=variable(entry),
        is_flag=entry.type is bool,
        required=entry.name == "redis_url" and role != "serve",
        show_default=True,
        **default,
    )
