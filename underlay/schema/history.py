"""What a live network remembers of each solved version."""

from datetime import datetime

from underlay.schema.result import Answer, LinkRef, Status

MOST_NAMED = 100  # links in each list of an item, which bounds its size


class Figures(Answer):
    """As in a result's `summary`."""

    min_se: float | None
    sum_se: float
    geometric_mean_se: float | None = None
    p5_se: float | None = None
    mean_power_dbm: float | None = None
    geometric_mean_mbps: float | None = None
    p5_mbps: float | None = None


class Counts(Answer):
    """How many links there are, and how many belong in each list of the item."""

    links: int
    served: int
    reporting: int
    """Those that `measured` is over."""
    joined: int
    left: int
    handed_over: int
    dropped: int
    suspect: int


class HistoryItem(Answer):
    """One solved version. Each list names at most 100 links."""

    version: int
    solved_at: datetime
    status: Status
    summary: Figures
    """What the model predicts."""
    measured: Figures | None
    """Over each link's last report, as it stood when this version was made. Null before any."""
    baseline: Figures | None
    joined: list[LinkRef]
    """Since the newest allocation before it, as are the next three."""
    left: list[LinkRef]
    handed_over: list[LinkRef]
    dropped: list[LinkRef]
    suspect: list[LinkRef]
    counts: Counts


class HistoryPage(Answer):
    """Newest first."""

    items: list[HistoryItem]
    next_cursor: str | None
