"""A request's options, as plain values. `schema.request.SolveRequest` says what each means."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

ObjectiveName = Literal[
    "max_min",
    "max_product",
    "proportional_fair",
    "harmonic_mean",
    "max_sum_se",
    "min_power",
    "none",
]
PAPER_OBJECTIVES = ("max_min", "max_product")  # the reference solver has methods for no other


class NrCarrier(NamedTuple):
    resource_blocks: int
    subcarrier_khz: int
    alpha: float
    per: str = "user"


class OpenLoop(NamedTuple):
    p0_dbm: float
    alpha: float
    pairs: "OpenLoop | None" = None  # their own, if it differs

    @classmethod
    def from_json(cls, given: Any) -> "OpenLoop":
        fields = dict(given)
        pairs = fields.pop("pairs", None)
        return cls(**fields, pairs=pairs and cls.from_json(pairs))

    def to_json(self) -> dict[str, Any]:
        return without_defaults(self)


class Options(NamedTuple):
    processing: str
    objective: ObjectiveName
    optimize: str
    solver: str
    tolerance_db: float
    time_limit_s: float
    assign_pilots: str
    d2d_model: str
    admission: bool
    power_step_db: float | None
    # A field that stored requests may lack has the default that they were solved with.
    strict: bool = False
    nr: NrCarrier | None = None
    baseline: OpenLoop | str | None = None
    slack: bool = False

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> "Options":
        nr, baseline = fields.get("nr"), fields.get("baseline")
        if not isinstance(baseline, str | None):
            baseline = OpenLoop.from_json(baseline)
        return cls(**fields)._replace(nr=nr and NrCarrier(**dict(nr)), baseline=baseline)

    def in_full(self) -> dict[str, Any]:
        """As JSON, with every default filled in."""
        return self._asdict() | self.to_json() | {"nr": self.nr and self.nr._asdict()}

    def to_json(self) -> dict[str, Any]:
        """Newer fields are left out while at their defaults, so that older clients can read it."""
        return without_defaults(self)


def without_defaults(record: Any) -> dict[str, Any]:
    defaults = record._field_defaults
    return {
        field: without_defaults(value) if isinstance(value, tuple) else value
        for field, value in record._asdict().items()
        if field not in defaults or value != defaults[field]
    }
