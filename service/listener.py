"""The listening socket, opened before anything slow so that a refusal comes at once."""

import errno
import socket
from ipaddress import ip_address

from service.settings import KEYS_VARIABLE, Settings
from workers.errors import CannotStart


def listen(settings: Settings) -> socket.socket:
    place = f"{settings.host}:{settings.port}"
    try:
        family, *_, address = socket.getaddrinfo(
            settings.host, settings.port, type=socket.SOCK_STREAM
        )[0]
        exposed = not ip_address(address[0]).is_loopback
        if exposed and not (settings.keys or settings.allow_unauthenticated):
            raise CannotStart(
                f"Anyone who can reach {place} could use the service. Set {KEYS_VARIABLE}, "
                "or pass --allow-unauthenticated if that is meant."
            )
        return socket.create_server(address[:2], family=family, backlog=2048)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            cause = f"port {settings.port} is already in use. Choose another with --port."
        else:
            cause = f"{error.strerror}. Check --host and --port."
        raise CannotStart(f"Cannot listen on {place}: {cause}") from error


def local_url(listener: socket.socket) -> str:
    """Where this machine reaches the listener."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
