"""A checked network together with the problem to solve on it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from underlay.network.checked_network import CheckedNetwork
from underlay.network.input_warnings import input_warnings
from underlay.network.options import Options


@dataclass(frozen=True, eq=False)
class CheckedRequest:
    network: CheckedNetwork
    options: Options
    changes: int = 0  # how many a live network has had since it was put
    change_warnings: tuple[str, ...] = ()  # about the last of them

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What is doubtful in the input, though valid."""
        return (*input_warnings(self.network, self.options), *self.change_warnings)

    def to_json(self) -> dict[str, Any]:
        """The request as it could be posted."""
        options = {
            name: value for name, value in self.options._asdict().items() if value is not None
        }
        return {"network": self.network.to_json(), **options}
