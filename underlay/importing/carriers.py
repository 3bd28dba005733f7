"""Signs that a file has several carriers. They reuse each other's PCIs, and do not interfere."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from underlay.importing.measurements import NO_ID, is_filler
from underlay.importing.readers.table import fold

_CHANNEL_HEADING = re.compile(r"arfcn")
_BAND_HEADING = re.compile(r"(^|\.)(band|carrier|freq(uency)?(\W?[mg]hz\W?)?)$")
_ID_WITH_BAND = re.compile(r"(.+)([/_-][bn]\d{1,3})", re.IGNORECASE)


def carrier_columns(headings: Sequence[str]) -> list[int]:
    """The columns of channel numbers or, failing those, of bands or frequencies."""
    channels, bands = (
        [column for column, heading in enumerate(headings) if pattern.search(fold(heading))]
        for pattern in (_CHANNEL_HEADING, _BAND_HEADING)
    )
    return channels or bands


def is_carrier(cell: str) -> bool:
    """Whether a cell of such a column names one."""
    return bool(re.search("[1-9]", cell)) and cell not in NO_ID and not is_filler(cell)


def carrier_patterns(cells: Collection[str], receiver: str) -> list[str]:
    """For each carrier that the cells' ids show, a pattern for `--cells`. The commonest is first.

    `receiver` names the ids' columns, as `pci+earfcn` does.
    """
    headings = receiver.split("+")
    if len(headings) > 1 and (at := carrier_columns(headings)):
        patterns = Counter(
            "/".join(part if n in at else "*" for n, part in enumerate(cell.split("/")))
            for cell in cells
        )
    else:  # c1/B13 and c1/N77 are one site's carriers, but c1/N1 and c2/N2 may be mere names
        parts = [match.groups() for match in map(_ID_WITH_BAND.fullmatch, cells) if match]
        shares_sites = 1 < len({site for site, _ in parts}) < len(set(parts))
        patterns = Counter(f"*{band}" for _, band in parts if shares_sites)
    return [pattern for pattern, _ in patterns.most_common()]
