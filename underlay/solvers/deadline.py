"""When a solve must stop."""

from collections.abc import Callable

from underlay.errors import SolveCancelled
from underlay.model.kernels.compilation import working_time


class Deadline:
    """A time limit that starts now, and a way to call the solve off."""

    def __init__(self, seconds: float, cancelled: Callable[[], bool] | None = None) -> None:
        self._end = working_time() + seconds
        self._cancelled = cancelled

    def remaining(self) -> float:
        """Seconds left. Raises `SolveCancelled` once nobody wants the answer."""
        if self._cancelled is not None and self._cancelled():
            raise SolveCancelled("The solve was cancelled.")
        return max(self._end - working_time(), 0.0)

    def share(self, fraction: float) -> "Deadline":
        """An earlier deadline, after this much of the time that is left."""
        return Deadline(fraction * self.remaining(), self._cancelled)

    def passed(self) -> bool:
        return self.remaining() == 0.0
