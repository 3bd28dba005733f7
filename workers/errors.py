"""Why the store turns a request down."""

from underlay.errors import UnderlayError


class StoreUnavailable(UnderlayError):
    """Redis is down, silent or out of memory. The same request may work later."""


class StoreDenied(StoreUnavailable):
    """Redis's ACL withholds a command, a key or a channel that the service needs."""


class QueueFull(UnderlayError):
    """The queue holds as many jobs, or as many bytes, as it may."""


class NotFound(UnderlayError):
    """There is no such job or network."""


class KeyReused(UnderlayError):
    """An idempotency key came back with another body."""


class StaleVersion(UnderlayError):
    """The network is not at the version that the request is meant for."""


class UnknownAllocation(UnderlayError):
    """A request names a version whose allocation the store does not have."""


class NetworkLimit(UnderlayError):
    """Stored networks are as many, or as large, as they may be."""


class CannotStart(UnderlayError):
    """A process of the service cannot start, for a reason that the operator can remove."""
