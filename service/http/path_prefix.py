"""Serving under a proxy's path prefix, so that every URL that we hand out carries it."""

import re

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from service.settings import PATH_PREFIX


class PathPrefix:
    """Sets ASGI's `root_path`: to the setting, or else to the proxy's `X-Forwarded-Prefix`.

    A proxy may pass a configured prefix on or strip it. One that sends the header must strip it.
    """

    def __init__(self, app: ASGIApp, configured: str) -> None:
        self._app, self._configured = app, configured

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and (prefix := self._configured or _forwarded_prefix(scope)):
            path = scope["path"]
            if self._configured and f"{path}/".startswith(f"{prefix}/"):
                path = path.removeprefix(prefix) or "/"
            scope = {**scope, "root_path": prefix, "path": prefix + path}
        await self._app(scope, receive, send)


def _forwarded_prefix(scope: Scope) -> str:
    """Only a plain path counts, since the prefix is written into pages and headers."""
    prefix = Headers(scope=scope).get("x-forwarded-prefix", "").rstrip("/")
    return prefix if re.fullmatch(PATH_PREFIX, prefix) else ""


def prefix_of(scope: Scope) -> str:
    # Within a mount, Starlette lengthens `root_path` and keeps ours as `app_root_path`.
    return str(scope.get("app_root_path", scope.get("root_path", "")))


def route_path(scope: Scope) -> str:
    """The request's path without the prefix."""
    return str(scope["path"]).removeprefix(prefix_of(scope))
