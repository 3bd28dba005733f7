"""From the wire models' objects, one for each cell and link, to columns."""

from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import BaseModel

from underlay.network.checked_network import Carrier, CheckedNetwork
from underlay.network.listing import NOUN, Listing
from underlay.schema.gains import gain_set


def listing_of(items: Iterable[BaseModel] | Listing) -> Listing:
    return items if isinstance(items, Listing) else Listing.of_rows([*map(vars, items)])


def network_columns(fields: Mapping[str, Any]) -> CheckedNetwork:
    """From the fields of a `Network`, each valid in itself. The whole has yet to be checked."""
    rest = {name: value for name, value in fields.items() if value is not None}
    carrier, adaptation = rest.pop("carrier", None), rest.pop("link_adaptation", None)
    return CheckedNetwork(
        coherence_samples=rest.pop("coherence_samples"),
        lists={name: listing_of(rest.pop(name)) for name in NOUN},
        declared_pools=dict(rest.pop("pilots", {})),
        gains=gain_set(rest.pop("gains")),
        carrier=carrier and Carrier(**vars(carrier)),
        link_adaptation=adaptation.model_dump() if adaptation else {},
        defaults=rest,
    )
