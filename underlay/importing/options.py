"""What the user says about a file. `underlay --help` loads this, so it imports nothing heavy."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Literal, get_args

Unit = Literal["db", "linear", "path_loss_db", "rsrp_dbm", "rsrp_nr_code", "rsrp_lte_code"]
RowNodes = Literal["transmitters", "receivers"]
DateOrder = Literal["dmy", "mdy"]

CHOICES = {"unit": get_args(Unit), "rows": get_args(RowNodes), "date_order": get_args(DateOrder)}
AXES = ("bs", "cell", "user", "drop")
MAX_INFLATED_BYTES = 2**30


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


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
    where: tuple[str, ...] = ()
    latest: str | None = None
    unit: str | None = None
    reference_dbm: float | None = None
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
    processing: str = "mr"
    objective: str = "max_min"
    optimize: str = "data"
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
            elif name in ("where", "missing"):
                yield from ((flag(name), item) for item in value)
            else:
                yield flag(name), ",".join(value) if isinstance(value, tuple) else str(value)

    def filters(self) -> list[tuple[str, str]]:
        """The column and the pattern of each `where`."""
        parts = (condition.partition("=") for condition in self.where)
        return [(column, pattern.strip()) for column, _, pattern in parts]

    def columns(self) -> list[str]:
        """Every column that an option names."""
        named = [self.transmitter, *self.receiver, *self.value, self.serving, self.latest]
        return [name for name in named if name] + [column for column, _ in self.filters()]

    @property
    def is_rsrp(self) -> bool:
        return self.unit is not None and self.unit.startswith("rsrp")
