"""What a file's headings and values say about the options that it needs.

A guess that would run must be right, so it rests on headings that have one meaning. Whatever they
leave open is written as `a/b` or in capitals, which no import accepts.
"""

import re
from collections import Counter
from collections.abc import Sequence
from statistics import median
from typing import Any, NamedTuple

from underlay.fault_messages import show
from underlay.importing.carriers import carrier_columns, carrier_patterns, is_carrier
from underlay.importing.measurements import is_filler
from underlay.importing.options import ImportOptions
from underlay.importing.readers.cell_text import fold, looks_like_a_level
from underlay.importing.units import MAX_LEVEL_DB, TYPICAL_GAIN_BELOW_DB, numbers_in

SAMPLE_VALUES = 10_000
MAX_PHYSICAL_GAIN = 0.01  # a stronger linear gain has been divided by the noise

# These match folded headings, which have no case, spaces, hyphens or underscores.
# A bare tx or rx is not among them: on a simulator's downlink, tx is the cell.
_USER_WORDS = "imsi|imei|ue|user|device|phone|point|transmitter"
_CELL_WORDS = "cell|pci|[ge]nb|[ge]nodeb|site|sector|bs|ap|receiver"
_USER = re.compile(rf"(^|\.)({_USER_WORDS}|c?rnti)(id|name|index|idx)?$")
_CELL = re.compile(r"cell|pci|[ge]nb|node|site|sector|serving|neighbo|^(bs|ap|receiver)(id)?$")
# Of those, the ones that can only be ids, unlike cell_load or num_cells.
_CELL_ID = re.compile(
    rf"({_CELL_WORDS}|node|serving|neigh(bou?r)?)(id|identity|name|index|idx|nbr)?[\W\d]*$"
)
_UPLINK = re.compile(r"srsrsrp|pu[sc]ch|uplink|(^|\.)ul")
_GAIN = re.compile(r"pathloss|pathgain|couplingloss|(^|\.)(gain|beta|loss|pl)s?\W?(db)?\W?$")
_QUALITY = re.compile(r"si?nr|rsrq|cqi")
_REFERENCE = re.compile(r"(ssb|pbch|block|referencesignal|(^|\.)c?rs)power|epre")
_NEIGHBOUR = re.compile(r"neigh|nbr|^nb|^n(cell|pci|rsrp|earfcn)|\d")

Guess = dict[str, Any]
"""Options by name. An `Open` one is left to the user."""


class Open(str):
    """A placeholder, or the alternatives that the file allows."""


class Column(NamedTuple):
    name: str
    """As an option names it: its heading, or its number if the heading is blank or repeated."""
    heading: str
    """Folded."""
    cells: list[str]
    """Of the first rows."""

    @property
    def is_numeric(self) -> bool:
        return bool(numbers_in(self.cells)) or not any(self.cells)

    @property
    def is_flag(self) -> bool:
        says = re.search(r"serving|registered", self.heading)
        return bool(says) and {x.lower() for x in self.cells} <= {"true", "false", "1", "0", ""}

    @property
    def may_hold_ids(self) -> bool:
        levels = (x for x in self.cells if looks_like_a_level(x) and not is_filler(x))
        return not self.is_flag and all(level.endswith(".0") for level in levels)

    @property
    def rank(self) -> tuple[bool, list[int]]:
        """Alike for one cell's columns, such as n2_pci and n2_rsrp. The serving cell's is least."""
        numbers = list(map(int, re.findall(r"\d{1,9}", self.heading)))
        return bool(_NEIGHBOUR.search(self.heading)), numbers


def names_a_gain(name: str) -> bool:
    return bool(_GAIN.search(fold(name)))


def not_a_gain(heading: str) -> str:
    """What to say of a column that depends on the interference and on what was sent, or nothing."""
    if not _QUALITY.search(fold(heading)):
        return ""
    return (
        f"{show(heading)} is a signal's quality, not a gain. An import needs RSRP or path loss. "
        "A measured SINR belongs in the reports to a live network: see docs/feedback.md."
    )


def guess_table(
    columns: list[Column], name: str, files: int, options: ImportOptions
) -> tuple[Guess, list[float]]:
    """Options for the first of some files, if its headings say enough, and some of its values."""
    numeric = [column for column in columns if column.is_numeric]
    values = [x for x in numeric if "rsrp" in x.heading] or _headed(_GAIN, numeric)
    values = [x for x in columns if fold(x.name) in map(fold, options.value)] or values
    if values and not options.rows:
        guess, name = _guess_reports(columns, values, files, options), values[0].heading
    elif options.rows or not (options.receiver or options.value or _headed(_QUALITY, numeric)):
        guess, values = _guess_matrix(columns, options)
    if not values:
        return {}, []
    numbers = numbers_in([cell for each in values for cell in each.cells][:SAMPLE_VALUES])
    return guess | {"unit": guess_unit(name, numbers)}, numbers


def _headed(pattern: re.Pattern[str], columns: Sequence[Column]) -> list[Column]:
    return [column for column in columns if pattern.search(column.heading)]


def _guess_reports(
    columns: list[Column], values: list[Column], files: int, options: ImportOptions
) -> Guess:
    carriers = [columns[at] for at in carrier_columns([each.heading for each in columns])]
    references, flags = _headed(_REFERENCE, columns), [x for x in columns if x.is_flag]
    ids = [x for x in columns if x.may_hold_ids and x not in (*values, *carriers, *references)]
    ids = [x for x in ids if not _QUALITY.search(x.heading)]
    users = _headed(_USER, ids)
    cells = [x for x in _headed(_CELL, ids) if x not in users]
    values, cells, carriers, references = (
        sorted(each, key=lambda column: column.rank)
        for each in (values, cells, carriers, references)
    )
    guess: Guess = {"transmitter": _guess_user(users, cells, files)}
    receivers, levels = (tuple(x.name for x in each) for each in (cells, values))
    as_given = options.receiver in ((), receivers) and options.value in ((), levels)
    paired_up = [x.rank for x in cells] == [x.rank for x in values]
    if not (as_given and paired_up and _headed(_CELL_ID, cells) == cells):
        unknown = (Open("COL"),) * (len(options.receiver or options.value) or 1)
        return guess | {
            "receiver": unknown,
            "value": levels if len(levels) == len(unknown) else unknown,
        }
    guess |= {"receiver": receivers, "value": levels}
    guess |= _guess_carrier(cells, carriers)
    if flags and not options.serving:
        in_doubt = len(flags) > 1 or set(flags[0].cells) <= set(cells[0].cells)  # cells 0 and 1
        guess["serving_flag"] = Open("COL") if in_doubt else flags[0].name
    elif (len(cells) > 1 and not cells[0].rank[0]) or "serving" in cells[0].heading:
        guess["serving"] = None if options.serving_flag else guess["receiver"][0]
    if references and "rsrp" in values[0].heading and not options.reference_dbm:
        if len(references) == len(cells):
            guess["reference"] = tuple(x.name for x in references)
        else:
            guess["reference_dbm"] = (Open("PATTERN=DBM"),)
    fillers = (cell for each in (*users, *cells) for cell in each.cells if is_filler(cell))
    return guess | {"missing": tuple(dict.fromkeys(fillers))}


def _guess_user(users: list[Column], cells: list[Column], files: int) -> str:
    lasting = [column for column in users if "rnti" not in column.heading]
    if len(candidates := lasting or users) != 1:
        return Open("COL") if users else "@file" if files > 1 else Open("@row/@file")
    (user,) = candidates
    if not lasting and cells:  # each cell hands out RNTIs of its own
        seen = set(zip(user.cells, cells[0].cells, strict=True))
        if len(seen) > len(set(user.cells)):
            return Open(f"{user.name}/{cells[0].name}+{user.name}")
    return user.name


def _guess_carrier(cells: list[Column], carriers: list[Column]) -> Guess:
    """Where the first rows show several carriers, the commonest alone."""
    named = [cell for column in carriers for cell in column.cells if is_carrier(cell)]
    if len(set(named)) < 2:
        patterns = carrier_patterns([cell for column in cells for cell in column.cells], "")
        return {"cells": (patterns[0],)} if len(patterns) > 1 else {}
    commonest = Counter(filter(is_carrier, carriers[0].cells)).most_common(1)
    if [x.rank for x in carriers] != [x.rank for x in cells] or not commonest:
        return {"where": (Open("COL"),)}
    joined = tuple(f"{a.name}+{b.name}" for a, b in zip(cells, carriers, strict=True))
    return {"receiver": joined, "cells": (f"*/{commonest[0][0]}",)}


def _guess_matrix(columns: list[Column], options: ImportOptions) -> tuple[Guess, list[Column]]:
    """The options, and the columns of values. Positions and distances are numbers too."""
    corner, *others = columns
    if not any(column.heading for column in columns):
        return {"rows": Open("transmitters/receivers")}, columns
    if not (options.rows or all(each.is_numeric for each in others)):
        return {}, []
    rows = options.rows or Open("transmitters/receivers")
    for side, words in (
        ("transmitters", f"{_USER_WORDS}|tx|from"),
        ("receivers", f"{_CELL_WORDS}|rx"),
    ):
        if not options.rows and re.match(rf"({words})(id|name)?(\W|$)", corner.heading):
            rows = side
    numeric = [each for each in others if each.is_numeric]
    option, words = ("users", _USER_WORDS) if rows == "receivers" else ("cells", _CELL_WORDS)
    nodes = _headed(re.compile(rf"^({words})(\d+[a-z]?|[a-z])$|^\d+$"), numeric)
    is_survey = 2 * len({each.name for each in others} & set(corner.cells)) > len(corner.cells)
    if is_survey:  # of devices, any of which may be a base station
        return {"rows": rows, "cells": (Open("LIST"),)}, numeric
    if nodes == numeric:
        return {"rows": rows}, numeric
    listed = tuple(each.name for each in nodes) or (Open("LIST"),)
    return {"rows": rows, option: listed}, nodes or numeric


def guess_unit(label: str, numbers: Sequence[float]) -> str:
    """`label` is the heading, or the name of the file or the variable."""
    label, levels = fold(label), [x for x in numbers if 0 < abs(x) < MAX_LEVEL_DB]
    # What a cell receives on the uplink depends on the power that the user sent.
    if not levels or _QUALITY.search(label) or _UPLINK.search(label):
        return Open("UNIT")
    typical, all_whole = median(levels), all(level.is_integer() for level in map(float, levels))
    if "rsrp" in label:
        if typical < TYPICAL_GAIN_BELOW_DB:
            return "rsrp_dbm"
        if typical > 0 and max(levels) < 1:
            return Open("rsrp_w/rsrp_mw")
        return Open("rsrp_nr_code/rsrp_lte_code" if all_whole else "UNIT")
    if "power" in label:  # received, so it is a gain only if 0 dBm was sent
        return Open("UNIT")
    if typical < TYPICAL_GAIN_BELOW_DB:
        return "db"
    spans_decades = max(levels) > 1000 * min(levels)  # as no positive dB do
    if min(levels) > 0 and (max(levels) < MAX_PHYSICAL_GAIN or spans_decades):
        return Open("UNIT") if label == "loss" else "linear"  # which may be of packets
    # Report codes are whole numbers, and nearly all below 100.
    is_loss = "loss" in label or (not _GAIN.search(label) and (not all_whole or typical > 100))
    return "path_loss_db" if min(levels) > 20 and typical > 60 and is_loss else Open("UNIT")
