"""Signs that a file has several carriers. They reuse each other's PCIs, and do not interfere."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from underlay.fault_messages import show, some
from underlay.importing.measurements import MAX_IDS, NO_ID, Ints, is_filler
from underlay.importing.notes import Notes
from underlay.importing.readers.cell_text import fold, trim
from underlay.importing.units import Floats

_CLASH_DB = 3  # a report that lists its serving cell among the neighbours differs by less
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


class CarrierSigns:
    """Gathers them from reports whose cells' ids do not name the carrier."""

    def __init__(self) -> None:
        self._clash = ""
        self._carriers: set[str] = set()

    def note_carriers(self, cells: list[str]) -> None:
        self._carriers.update(map(trim, set(cells)))

    def note_levels(
        self, table: str, row: Ints, receiver: Ints, gain_db: Floats, ids: Sequence[str]
    ) -> None:
        """One id at two levels in one row stands for two cells. The first such row is enough."""
        if self._clash:
            return
        key = row * MAX_IDS + receiver
        order = np.argsort(key)
        clashes = (np.diff(key[order]) == 0) & (np.abs(np.diff(gain_db[order])) > _CLASH_DB)
        if (at := order[1:][clashes]).size:
            self._clash = (
                f"{table}, row {row[at[0]]}: the receiver {show(ids[receiver[at[0]]])} has two "
                "levels, which are averaged. "
            )

    def warn(self, notes: Notes) -> None:
        signs = self._clash
        if len(carriers := sorted(filter(is_carrier, self._carriers))) > 1:
            signs += f"The reports are on the carriers {some(carriers)}. "
        if signs:
            notes.warnings.append(
                f"{signs}Carriers reuse PCIs and do not interfere. Join the carrier to each id, as "
                "in --receiver pci+earfcn, and keep one with --cells '*/1300'."
            )
