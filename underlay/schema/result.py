"""What a solve returns. Vectors follow the order of the request's lists."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from underlay.schema.pickles import UpgradedPickles

Kind = Literal["cellular_user", "d2d_pair"]
Status = Literal[
    "evaluated",
    "infeasible",
    "time_limit",
    "floors_unmet",
    "optimal",
    "locally_optimal",
    "feasible",
]


class Answer(UpgradedPickles):
    # Unknown fields are ignored, so that a client can read a newer service's answers.
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class LinkResults(Answer):
    """A dropped link has null powers and SINR, and an SE of 0."""

    id: list[int | str]
    pilot: list[int | str | None]
    data_power_dbm: list[float | None]
    pilot_power_dbm: list[float | None]
    sinr_db: list[float | None]
    se: list[float]
    """Spectral efficiency in bit/s/Hz, on the resources that the link has."""
    # Left out rather than null, since programs take every member for a vector.
    throughput_mbps: Annotated[list[float] | None, Field(exclude_if=lambda v: v is None)] = None
    """Only with a carrier: `share` × `se` × the bandwidth."""
    resource_blocks: Annotated[list[float] | None, Field(exclude_if=lambda v: v is None)] = None
    """Only with the carrier's `grant_step`: the grant over which the power is to be spread."""


class PairResults(LinkResults):
    """`se` is the exact ergodic bound; `sinr_db` and `se_approx` are the paper's closed form."""

    se_approx: list[float]


class LinkRef(Answer):
    kind: Kind
    id: int | str


class LinkNote(LinkRef):
    reason: str


class Summary(Answer):
    """Figures over the served links that are not idle. An older result lacks the last five."""

    min_se: float | None
    sum_se: float
    objective_db: float | None
    """Weights included. Null for `objective: none`."""
    gap_db: float | None
    """A proven bound on the distance to the optimum for these pilots and links, if there is one."""
    bottleneck: list[LinkRef] | None
    """For `max_min`, the few links that hold the level down, worst first."""
    geometric_mean_se: float | None = None
    p5_se: float | None = None
    """The 5th percentile."""
    mean_power_dbm: float | None = None
    """The mean of the data powers in mW."""
    geometric_mean_mbps: float | None = None
    """Null without a carrier, as `p5_mbps` is."""
    p5_mbps: float | None = None


class OpenLoopSettings(Answer):
    p0_dbm: float
    alpha: float


class Baseline(Answer):
    """What the same model predicts under the request's `baseline`, with every link served."""

    cellular_users: LinkResults
    d2d_pairs: PairResults
    summary: Summary
    p0_dbm: float | None = None
    """As given, or as `tuned` chose it. Null for `full_power`, as `alpha` is."""
    alpha: float | None = None
    pairs: OpenLoopSettings | None = None
    """The pairs' own, where they have any."""


class SolverReport(Answer):
    name: str
    iterations: int
    seconds: float
    """From arrays in to powers out."""
    method: str | None = None
    """The method that found the powers."""


class SolvedOptions(Answer):
    """The request's options, with the defaults filled in."""

    processing: str
    objective: str
    optimize: str
    solver: str
    tolerance_db: float
    time_limit_s: float
    assign_pilots: str
    d2d_model: str
    admission: bool
    power_step_db: float | None
    strict: bool
    nr: dict[str, int | float | str] | None
    baseline: str | dict[str, float | dict[str, float]] | None
    slack: bool = False


class NrCells(Answer):
    id: list[int | str]
    p0_nominal_dbm: list[int]
    """p0-NominalWithGrant."""
    alpha: list[float]


class NrUsers(Answer):
    id: list[int | str]
    p0_offset_db: list[int | None]
    """p0 in the user's P0-PUSCH-AlphaSet."""
    closed_loop_db: list[int | None]
    """What its TPC commands must add up to; 0 wherever the offset's range suffices."""


class NrPairs(Answer):
    id: list[int | str]
    p0_dbm: list[int | None]
    """sl-P0-PSSCH-PSCCH-r17, for open loop on the pair's own path loss."""
    alpha: list[float | None]


class NrSettings(Answer):
    """What gives each `data_power_dbm` under TS 38.213. A dropped link's entries are null."""

    cells: NrCells
    cellular_users: NrUsers
    d2d_pairs: NrPairs


class MovedLinks(Answer):
    id: list[int | str]
    previous_pilot: list[int | str]
    pilot: list[int | str]


class PilotMoves(Answer):
    """The links that must change their pilot. One that had none yet is not among them."""

    cellular_users: MovedLinks
    d2d_pairs: MovedLinks
    gain_db: float | None
    """What the choice of pilots adds to `objective_db`. Null where it meets more floors instead."""


class Result(Answer):
    """Powers, and the SINRs and SEs that they give."""

    status: Status
    cellular_users: LinkResults
    d2d_pairs: PairResults
    summary: Summary
    solver: SolverReport
    warnings: list[str]
    dropped: list[LinkNote]
    """The links that admission turned away."""
    unmet: list[LinkNote]
    """The served links whose `se` is below their floor."""
    suspect: list[LinkNote] = Field(default_factory=list)
    """On a live network, the links whose reports are not being believed."""
    nr: NrSettings | None = None
    """Null unless the request has `nr`."""
    moved: PilotMoves | None = None
    """Since the request, or a live network's last allocation. Null for `assign_pilots: missing`."""
    baseline: Baseline | None = None
    """Null unless the request has `baseline`."""
    options: SolvedOptions | None = None
    """Null only in an older result."""
