"""What the user says about a file. `underlay --help` loads this, so it imports nothing heavy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from fnmatch import fnmatchcase
from typing import Literal, get_args

Unit = Literal[
    "db", "linear", "path_loss_db", "rsrp_dbm", "rsrp_w", "rsrp_mw", "rsrp_nr_code", "rsrp_lte_code"
]
RowNodes = Literal["transmitters", "receivers"]
NrPer = Literal["user", "cell"]
DateOrder = Literal["dmy", "mdy"]

CHOICES = {
    "unit": get_args(Unit),
    "rows": get_args(RowNodes),
    "date_order": get_args(DateOrder),
    "nr": get_args(NrPer),
}
AXES = ("bs", "cell", "user", "path", "drop")
REPEATED = ("receiver", "value", "where", "reference", "reference_dbm", "missing")
LISTS = ("axes", "cells", "users", "baseline")
MAX_INFLATED_BYTES = 2**30


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def is_listed(name: str, items: Sequence[str] | None) -> bool:
    """Whether a list of ids and shell-style patterns names an id. No list names all."""
    return items is None or any(name == item or fnmatchcase(name, item) for item in items)


@dataclass(frozen=True, kw_only=True)
class ImportOptions:
    """The arguments of `import_file`, under the same names. None means not given."""

    transmitter: str | None = None
    receiver: tuple[str, ...] = ()
    value: tuple[str, ...] = ()
    rows: str | None = None
    variable: str | None = None
    axes: tuple[str, ...] | None = None
    drop: int | None = None
    serving: str | None = None
    serving_flag: str | None = None
    share: str | None = None
    where: tuple[str, ...] = ()
    latest: str | None = None
    unit: str | None = None
    reference: tuple[str, ...] = ()
    reference_dbm: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    sheet: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    pairs: str | None = None
    cells: tuple[str, ...] | None = None
    users: tuple[str, ...] | None = None
    antennas: int | None = None
    noise_dbm: float | None = None
    max_power_dbm: float | None = None
    coherence_samples: int | None = None
    cellular_pilots: int | None = None
    d2d_pilots: int | None = None
    min_se: float | None = None
    layers: int | None = None
    resource_blocks: int | None = None
    subcarrier_khz: int | None = None
    grant_step: int | None = None
    baseline: tuple[str, ...] | None = None
    nr: str | None = None
    processing: str | None = None
    objective: str | None = None
    optimize: str | None = None
    max_inflated_bytes: int = MAX_INFLATED_BYTES

    def given(self) -> list[str]:
        """The names of the options that are not at their default."""
        return [each.name for each in fields(self) if getattr(self, each.name) != each.default]

    def arguments(self) -> Iterator[tuple[str, str]]:
        """The flags and values that say the same on a command line."""
        for name in self.given():
            value = getattr(self, name)
            if name == "receiver":
                for receiver, level in zip(self.receiver, self.value, strict=True):
                    yield from (("--receiver", receiver), ("--value", level))
            elif name == "value":
                continue
            elif name in REPEATED:
                yield from ((flag(name), item) for item in value)
            else:
                yield flag(name), ",".join(value) if isinstance(value, tuple) else str(value)

    def filters(self) -> list[tuple[str, str]]:
        """The column and the pattern of each `where`."""
        parts = (condition.partition("=") for condition in self.where)
        return [(column, pattern.strip()) for column, _, pattern in parts]

    def columns(self) -> list[str]:
        """Every column that an option names, and the parts of each `a+b`."""
        named = [self.transmitter, *self.receiver, *self.value, *self.reference, self.latest]
        named += [self.serving, self.serving_flag, self.share, *dict(self.filters())]
        return [part.strip() for name in named if name for part in {name, *name.split("+")}]

    @property
    def is_rsrp(self) -> bool:
        return self.unit is not None and self.unit.startswith("rsrp")
