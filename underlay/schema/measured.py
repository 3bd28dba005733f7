"""The `measured` part of a change: what links were really delivered under an allocation."""

from typing import Annotated, Self

from pydantic import model_validator

from underlay.schema.base import Model
from underlay.schema.fields import (
    Defaulted,
    Efficiency,
    Label,
    Omissible,
    Power,
    Share,
    Throughput,
    Within,
)
from underlay.schema.records import Records

_MEASURES = ("sinr_db", "se", "throughput_mbps")
_IF_LINEAR = "If this is a ratio, convert it: dB = 10·log10(SINR)."


class LinkReport(Model):
    """One link's `sinr_db`, `se` or `throughput_mbps`, averaged over fading, and its `share`."""

    id: Label
    sinr_db: Omissible[Annotated[float, Within(-200, 200, "dB", _IF_LINEAR)]] = None
    """The SINR that would give the link's SE by the result's formula."""
    se: Omissible[Efficiency] = None
    """In bit/s/Hz, less the pilots' share, as in the result."""
    throughput_mbps: Omissible[Throughput] = None
    """Over the whole period. It needs the network's `carrier`."""
    share: Omissible[Share] = None
    """The fraction of the carrier on which it really sent. 0 says that it was idle."""
    data_power_dbm: Omissible[Power] = None
    """What the device really sent, where that differs from the allocation."""
    pilot_power_dbm: Omissible[Power] = None
    """Likewise. Under `optimize: tied` it is by default the data power."""

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        given = [name for name in _MEASURES if getattr(self, name) is not None]
        if not given and self.share is None:
            raise ValueError(
                "has neither sinr_db nor se nor throughput_mbps: give one, or a share of 0 if the "
                "link was idle."
            )
        if len(given) > 1:
            raise ValueError(f"has both {given[0]} and {given[1]}: keep one.")
        return self


class Measured(Model):
    """Reports from any of the links. The service turns them into each link's `sinr_offset_db`."""

    version: Omissible[Annotated[int, Within(1, 10**14)]] = None
    """The allocation that was in force. By default the recent one that the reports fit best."""
    accuracy_db: Defaulted[Annotated[float, Within(0, 30, "dB")]] = 1.0
    """The standard deviation of the reports' errors."""
    cellular_users: Records[LinkReport] = ()
    d2d_pairs: Records[LinkReport] = ()
