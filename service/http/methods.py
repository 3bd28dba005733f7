"""What FastAPI leaves out of HTTP's methods: HEAD wherever there is GET, and a whole `Allow`."""

from dataclasses import dataclass

from fastapi import Request
from starlette.routing import Match, Mount
from starlette.types import ASGIApp, Receive, Scope, Send

METHODS = ("GET", "POST", "PUT", "DELETE")


@dataclass
class HeadAsGet:
    """The routes see a GET. The server still sees the HEAD, and so leaves out the body."""

    app: ASGIApp

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") == "HEAD":
            scope = {**scope, "method": "GET"}
        await self.app(scope, receive, send)


def allowed_methods(request: Request) -> list[str]:
    """The methods of every route at the request's path. Starlette gives only the first route's."""

    def has_route(method: str) -> bool:
        scope = {**request.scope, "method": method}
        routes = (route for route in request.app.routes if not isinstance(route, Mount))
        return any(route.matches(scope)[0] is Match.FULL for route in routes)

    allowed = [*filter(has_route, METHODS)] or ["GET"]  # No route: it is a static file of /docs.
    return sorted([*allowed, "HEAD"] if "GET" in allowed else allowed)
