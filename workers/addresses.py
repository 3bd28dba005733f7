"""What the store's URL means: to redis-py, and to Celery, which must reach the same server.

Beside redis-py's own `redis://`, `rediss://` and `unix://` there is a form for Redis Sentinel:

    redis+sentinel://[[USER]:PASSWORD@]HOST[:PORT][,HOST[:PORT]...]/NAME[/DB][?OPTIONS]

The hosts are the sentinels, and NAME is their name for the primary. `rediss+sentinel://` uses TLS.
"""

from typing import Any, NamedTuple
from urllib.parse import quote, unquote, urlsplit

from redis.connection import parse_url

REDIS_PORT, SENTINEL_PORT = 6379, 26379
SENTINEL_PATIENCE_S = 0.4
"""Short enough that a request can pass over a silent sentinel and still get its answer."""


class Sentinels(NamedTuple):
    hosts: list[tuple[str, int]]
    primary_name: str
    options: dict[str, Any]
    """For redis-py's connections to the sentinels themselves."""


class Address(NamedTuple):
    options: dict[str, Any]
    """For redis-py's connections to the primary: credentials, database, TLS and so on."""
    tls: bool
    sentinels: Sentinels | None


def parse_address(url: str) -> Address:
    """Raises ValueError, whose text may quote the URL's password."""
    scheme, _, rest = url.partition("://")
    if not scheme.endswith("+sentinel"):
        return Address(_options(url), scheme.lower() == "rediss", None)

    scheme = scheme.removesuffix("+sentinel")
    rest, _, query = rest.partition("?")
    authority, _, path = rest.partition("/")
    credentials, _, listed = authority.rpartition("@")
    name, _, database = path.partition("/")
    hosts = [urlsplit(f"//{host}") for host in listed.split(",")]
    named = name and all(host.hostname for host in hosts)
    if not (scheme in ("redis", "rediss") and named and (database or "0").isdecimal()):
        raise ValueError("not a Sentinel URL")
    options = _options(f"{scheme}://{credentials}@/{database}?{query}")
    own = {
        "username": options.pop("sentinel_username", None),
        "password": options.pop("sentinel_password", None),
        "socket_timeout": SENTINEL_PATIENCE_S,
        "socket_connect_timeout": SENTINEL_PATIENCE_S,
    }
    if scheme == "rediss":
        own |= {"ssl": True} | _tls_options(options)
    places = [(str(host.hostname), host.port or SENTINEL_PORT) for host in hosts]
    return Address(options, scheme == "rediss", Sentinels(places, unquote(name), own))


def _options(url: str) -> dict[str, Any]:
    options: dict[str, Any] = parse_url(url)  # type: ignore[no-untyped-call]
    options.pop("connection_class", None)
    return options


def _tls_options(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name.startswith("ssl_")}


def broker_settings(url: str, **transport_options: Any) -> dict[str, Any]:
    """Celery's settings for the server that redis-py reaches by this URL.

    Celery reads URLs in its own way, so it gets one that is built from what redis-py has read.
    """
    options, tls, sentinels = parse_address(url)
    user, password = (quote(options.get(part, ""), safe="") for part in ("username", "password"))
    credentials = f"{user}:{password}@" if user or password else ""
    database = options.get("db", 0)

    def tcp_url(scheme: str, host: str, port: int) -> str:
        host = f"[{host}]" if ":" in host else host
        return f"{scheme}://{credentials}{host}:{port}/{database}"

    if sentinels:
        broker_url = ";".join(tcp_url("sentinel", *place) for place in sentinels.hosts)
        transport_options["master_name"] = sentinels.primary_name
        transport_options["sentinel_kwargs"] = sentinels.options
    elif "path" in options:
        query = f"?virtual_host={database}" if database else ""
        broker_url = f"redis+socket://{credentials}{quote(options['path'])}{query}"
    else:
        place = options.get("host", "localhost"), options.get("port", REDIS_PORT)
        broker_url = tcp_url("rediss" if tls else "redis", *place)
    if "client_name" in options:
        transport_options["client_name"] = options["client_name"]
    settings = {"broker_url": broker_url, "broker_transport_options": transport_options}
    if tls:  # Left to itself, Celery would accept any certificate.
        settings["broker_use_ssl"] = {"ssl_cert_reqs": "required"} | _tls_options(options)
    return settings
