"""Opening pickles that were made before a model gained a field."""

from typing import Any

from pydantic import BaseModel


class UpgradedPickles(BaseModel):
    def __setstate__(self, state: dict[Any, Any]) -> None:
        given = state["__dict__"]
        fields = {
            name: given[name] if name in given else field.get_default(call_default_factory=True)
            for name, field in type(self).model_fields.items()
        }
        super().__setstate__(state | {"__dict__": fields | given})
