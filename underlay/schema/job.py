"""What the service says about jobs and live networks."""

from datetime import datetime
from typing import Literal

from underlay.schema.request import SolveRequest
from underlay.schema.result import Answer, Result

JobStatus = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class JobError(Answer):
    """Why a job failed, as an RFC 9457 problem."""

    type: str
    title: str
    detail: str


class NetworkVersion(Answer):
    name: str
    version: int


class LinkIds(Answer):
    cellular_users: list[int | str]
    d2d_pairs: list[int | str]


class Difference(Answer):
    """Says that the `result` beside it holds only the links that have changed."""

    since: int
    """The version that it was compared with."""
    threshold_db: float
    joined: LinkIds
    """Links that were not in that version. They are all in the result."""
    left: LinkIds


class Job(Answer):
    """One solve on the service."""

    id: str
    status: JobStatus
    submitted_at: datetime
    started_at: datetime | None = None
    finished_at: datetime | None = None
    attempts: int
    result: Result | None = None
    """Null until the job succeeds, and in listings."""
    error: JobError | None = None
    network: NetworkVersion | None = None
    """The version of a live network that this job solves."""
    superseded_by: str | None = None
    """The job of a newer version, for which this one was cancelled."""
    difference: Difference | None = None
    """Only with a result, and only if `changed_since` was asked for."""

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")


class JobPage(Answer):
    """Newest first."""

    items: list[Job]
    next_cursor: str | None


class NetworkSummary(NetworkVersion):
    """A live network's newest version, and how far the solves have come."""

    solved_version: int | None
    last_job: Job
    """Without its result."""


class NetworkPage(Answer):
    items: list[NetworkSummary]
    next_cursor: str | None


class LastReports(Answer):
    """Vectors over the links that have reported, in the order of their list."""

    id: list[int | str]
    version: list[int]
    """The allocation that each link last reported on."""
    se: list[float]
    """What it measured, in bit/s/Hz."""
    predicted_se: list[float]
    """What that version predicts, for the powers that were really sent."""
    share: list[float | None] | None = None
    """0 for a link that has said since that it was idle."""
    throughput_mbps: list[float | None] | None = None
    """Null without a carrier."""
    data_power_dbm: list[float | None] | None = None
    reported_at: list[datetime | None] | None = None
    """When it arrived. These last four are null for a report that an older release took."""


class Measurements(Answer):
    """Each link's last report, beside what was predicted for it."""

    cellular_users: LastReports
    d2d_pairs: LastReports


class LinkFloors(Answer):
    """Vectors over the links that have a floor and are not idle, in the order of their list."""

    id: list[int | str]
    min_se: list[float]
    """In bit/s/Hz. A `min_throughput_mbps` counts as the SE that it takes at the link's share."""


class Floors(Answer):
    """What each link of the newest version is to be given at least."""

    cellular_users: LinkFloors
    d2d_pairs: LinkFloors


class StoredNetwork(NetworkSummary):
    request: SolveRequest
    """With both pools and every pilot spelled out. It can be posted to `/solve` as it is."""


class Allocation(Answer):
    """The result of a live network's newest solved version."""

    version: int
    result: Result
    difference: Difference | None = None
    """Only if `changed_since` was asked for."""
