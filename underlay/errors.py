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
