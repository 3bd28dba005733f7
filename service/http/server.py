"""Running the application on uvicorn."""

import gc
import logging
import os
import resource
import signal
import socket
from contextlib import suppress

import uvicorn

from service.http.app import create_app
from service.http.context import Context
from service.listener import local_url
from service.settings import Settings
from workers.heap import keep_freed_memory

log = logging.getLogger(__name__)

STOP_WITHIN_S = 4


class Server(uvicorn.Server):
    def __init__(self, context: Context) -> None:
        config = uvicorn.Config(
            create_app(context),
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            ws="none",
            timeout_keep_alive=75,
            timeout_graceful_shutdown=STOP_WITHIN_S,
        )
        super().__init__(config)
        self._context = context

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._context.events.close()  # Waiting requests get their job as it stands.
        await super().shutdown(sockets)


def run_api(settings: Settings, listener: socket.socket) -> None:
    listener.set_inheritable(False)
    with suppress(ValueError):  # The usual 1,024 descriptors are too few for the waiting requests.
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    os.register_at_fork(after_in_child=listener.close)  # A parser must not hold the port.
    server = Server(Context(settings))
    # For a signal before uvicorn has started, and the one that it raises again once it has stopped.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: setattr(server, "should_exit", True))
    keep_freed_memory()
    gc.freeze()  # A full collection of what is imported would stall every request.
    log.info("listening", extra={"url": local_url(listener)})
    server.run([listener])
