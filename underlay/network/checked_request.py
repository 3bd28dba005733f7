"""A checked network together with the problem to solve on it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from underlay.errors import Fault
from underlay.fault_messages import refuse
from underlay.model.system import System
from underlay.network.checked_network import CheckedNetwork
from underlay.network.input_warnings import input_warnings
from underlay.network.listing import Listing
from underlay.network.option_checks import check_options
from underlay.network.options import Options


@dataclass(frozen=True, eq=False)
class CheckedRequest:
    network: CheckedNetwork
    options: Options
    changes: int = 0  # how many a live network has had since it was put
    change_warnings: tuple[str, ...] = ()  # about the last of them
    put_id: str = ""  # tells one PUT from another, where the solves choose pilots

    def check(self) -> None:
        """Raise `InvalidRequest` unless the options suit each other and the network."""
        check_options(self.network, self.options)
        if self.options.strict:
            refuse(self._doubts)

    def with_offsets(self, lists: Mapping[str, Listing], **fields: Any) -> "CheckedRequest":
        """As `CheckedNetwork.with_offsets`. No check or warning reads those, so the doubts stay."""
        request = replace(self, network=self.network.with_offsets(lists), **fields)
        if "_doubts" in vars(self):
            vars(request)["_doubts"] = self._doubts
        return request

    @cached_property
    def system(self) -> System:
        """The network's, with the receiver that the options choose."""
        return replace(self.network.system, processing=self.options.processing)

    @cached_property
    def _doubts(self) -> tuple[Fault, ...]:
        return tuple(input_warnings(self.network, self.options))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is doubtful in the input, though valid."""
        return (*(doubt.detail for doubt in self._doubts), *self.change_warnings)

    def to_json(self, network: dict[str, Any] | None = None) -> dict[str, Any]:
        """The request as it could be posted, with its `network` written by the caller if given."""
        options = {f: value for f, value in self.options.to_json().items() if value is not None}
        return {"network": network or self.network.to_json(), **options}
