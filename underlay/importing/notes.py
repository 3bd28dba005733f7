"""What an import tells its user: what it read, what it left out, and why it stopped."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from underlay.errors import Fault, InvalidRequest
from underlay.fault_messages import count, some


def refusal(detail: str) -> InvalidRequest:
    """A file has no JSON pointers, so the text itself names the row and the column."""
    return InvalidRequest([Fault("", detail)])


@dataclass(frozen=True)
class LeftOut:
    """Some rows, values or nodes of the file that are not in the request."""

    count: int
    kind: str
    """`row`, `column`, `value`, `gain`, `user`, `pair`, `transmitter` or `receiver`."""
    reason: str
    ids: tuple[str, ...] = ()
    """All their ids, if they are nodes or pairs, or the names of columns."""

    def __str__(self) -> str:
        named = f": {some(self.ids)}" if self.ids else ""
        return f"{count(self.count, self.kind)} {self.reason}{named}"


@dataclass
class Notes:
    read: list[str] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def leave_out(self, which: int | Sequence[str], kind: str, reason: str) -> None:
        """Record a number of things, or some ids, unless there are none."""
        number, ids = (which, ()) if isinstance(which, int) else (len(which), tuple(which))
        if number:
            self.left_out.append(LeftOut(number, kind, reason, ids))

    def explain_absence(self, problem: str) -> InvalidRequest:
        """Refuse an import that has nothing left, with an account of where it all went."""
        return refusal("\n".join([problem, *(f"Left out {each}." for each in self.left_out)]))
