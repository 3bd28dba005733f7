"""Who may call: holders of a key or, where there are no keys, anyone but a foreign web page."""

import hmac
from hashlib import sha256
from ipaddress import ip_address
from urllib.parse import urlsplit

from fastapi import Response
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from service.http.path_prefix import route_path
from service.http.problems import problem
from service.settings import Settings

OPEN_PATHS = ("/", "/healthz", "/readyz", "/docs", "/openapi.json")
OPEN_FOLDERS = ("/console/", "/docs/")


def _digest(key: bytes) -> bytes:
    return sha256(key).digest()  # Digests are equally long, so comparing them hides a key's length.


def _hostname(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""


class Guard:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._keys = [_digest(key.encode()) for key in settings.keys]
        self._allowed_hosts = {_hostname(f"//{host}") for host in settings.further_hosts} - {""}
        self._names = {"localhost", settings.host.lower(), *self._allowed_hosts}
        self._exposed = settings.allow_unauthenticated

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = None
        if scope["type"] == "http":
            headers = Headers(scope=scope)
            refusal = (
                self._check_key(route_path(scope), headers)
                if self._keys
                else self._check_site(headers)
            )
        await (refusal or self._app)(scope, receive, send)

    def _check_key(self, path: str, headers: Headers) -> Response | None:
        if path in OPEN_PATHS or path.startswith(OPEN_FOLDERS):
            return None
        scheme, _, key = headers.get("authorization", "").partition(" ")
        offered = _digest(key.strip().encode("latin-1"))
        matches = sum(hmac.compare_digest(offered, known) for known in self._keys)
        if matches and scheme.lower() == "bearer":
            return None
        detail = "Send one of the service's keys, as `Authorization: Bearer KEY`."
        refusal = problem(401, "unauthorized", "A valid key is needed", detail)
        refusal.headers["WWW-Authenticate"] = "Bearer"
        return refusal

    def _check_site(self, headers: Headers) -> Response | None:
        """Refuse a foreign web page: by its Origin, or by its Host if it uses DNS rebinding."""
        host, origin = headers.get("host"), headers.get("origin")
        if host is not None and not self._is_ours(_hostname(f"//{host}")):
            header = "Host"
        elif origin is not None and not (
            origin.partition("://")[2] == host or _hostname(origin) in self._allowed_hosts
        ):
            header = "Origin"
        else:
            return None
        detail = (
            f"This service has no keys, so it refuses a foreign {header}. "
            "Set UNDERLAY_API_KEYS, or add the name to UNDERLAY_ALLOWED_HOSTS."
        )
        return problem(403, "foreign-origin", "The request comes from another site", detail)

    def _is_ours(self, hostname: str) -> bool:
        try:
            # DNS rebinding needs a name, so an exposed service may be called by any IP address.
            return ip_address(hostname).is_loopback or self._exposed or hostname in self._names
        except ValueError:
            return hostname in self._names
