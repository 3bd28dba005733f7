"""Why an API process turns a request down, whatever the store would say."""

from underlay.errors import UnderlayError


class TooBusy(UnderlayError):
    """This process holds as many waiting requests, or as many bytes of bodies, as it may."""


class SlowBody(UnderlayError):
    """A body stopped arriving."""


class NotReady(UnderlayError):
    """A process that the request needs is starting, or has just died."""
