"""The `measured` part of a change: what links were really delivered under an allocation."""

from typing import Annotated, Self

from pydantic import model_validator

from underlay.schema.base import Model
from underlay.schema.fields import Defaulted, Efficiency, Label, Omissible, Power, Within
from underlay.schema.records import Records

_IF_LINEAR = "If this is a ratio, convert it: dB = 10·log10(SINR)."


class LinkReport(Model):
    """One link's `sinr_db` or its `se`, averaged over fading."""

    id: Label
    sinr_db: Omissible[Annotated[float, Within(-200, 200, "dB", _IF_LINEAR)]] = None
    """The SINR that would give the link's SE by the result's formula."""
    se: Omissible[Efficiency] = None
    """In bit/s/Hz, less the pilots' share, as in the result."""
    data_power_dbm: Omissible[Power] = None
    """What the device really sent, where that differs from the allocation."""
    pilot_power_dbm: Omissible[Power] = None
    """Likewise. Under `optimize: tied` it is by default the data power."""

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        if self.sinr_db is None and self.se is None:
            raise ValueError("has neither sinr_db nor se: give one, or leave the link out.")
        if self.sinr_db is not None and self.se is not None:
            raise ValueError("has both sinr_db and se: keep one.")
        return self


class Measured(Model):
    """Reports from any of the links. The service turns them into each link's `sinr_offset_db`."""

    version: Omissible[Annotated[int, Within(1, 10**14)]] = None
    """The allocation that was in force. By default the newest."""
    accuracy_db: Defaulted[Annotated[float, Within(0, 30, "dB")]] = 1.0
    """The standard deviation of the reports' errors."""
    cellular_users: Records[LinkReport] = ()
    d2d_pairs: Records[LinkReport] = ()
