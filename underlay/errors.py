"""Every exception that Underlay raises on purpose."""

from collections.abc import Iterable
from typing import NamedTuple


class UnderlayError(Exception):
    """The base of them all."""


class Fault(NamedTuple):
    """One thing wrong with an input: where, as a JSON pointer, and what to change."""

    pointer: str
    detail: str


class InvalidRequest(UnderlayError):
    """The input was refused, for the reasons in `faults`."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(f"{at}: {detail}" if at else detail for at, detail in self.faults)


class MalformedBody(InvalidRequest):
    """The bytes are not JSON."""


class TooLarge(InvalidRequest):
    """There are too many bytes, before or after inflating."""


class SolverFailed(UnderlayError):
    """The chosen solver could not produce powers."""


class SolveCancelled(UnderlayError):
    """The solve was called off before it ended."""


class JobFailed(SolverFailed):
    """A job on a service ended without a result, for the cause that its record states."""


class ServiceError(UnderlayError):
    """A service did not do what a client asked. `status` is None if no answer came."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class NotFound(ServiceError):
    """There is no such job or network, or no longer."""


class VersionConflict(ServiceError):
    """The network is not at the version given as `if_match`."""


class UnknownAllocation(ServiceError):
    """Reports or `changed_since` name a version whose allocation is too old, or never existed."""


class ServiceUnavailable(ServiceError):
    """The service stayed out of reach, or too busy, through every retry."""


class WaitTimeout(UnderlayError):
    """A client stopped waiting. The job `job_id` goes on."""

    def __init__(self, job_id: str) -> None:
        super().__init__(job_id)
        self.job_id = job_id

    def __str__(self) -> str:
        return f"Job {self.job_id} has not ended yet: wait for it again, or cancel it."
