"""From RSRP to gains: what each cell sends per resource element, given by its id."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from underlay.fault_messages import show, some
from underlay.importing.measurements import MeasuredGains
from underlay.importing.notes import refusal
from underlay.importing.options import ImportOptions, is_listed
from underlay.importing.units import MAX_LEVEL_DB, numbers_in


def reference_patterns(options: ImportOptions) -> dict[str, float]:
    """The dBm for each pattern of `reference_dbm`, the most specific first. A bare power is `*`."""
    powers: dict[str, float] = {}
    for given in options.reference_dbm:
        pattern, _, power = given.rpartition("=")
        dbm = numbers_in([power])
        if not (dbm and abs(dbm[0]) < MAX_LEVEL_DB):
            raise refusal(
                f"--reference-dbm is {show(given)}: give a power in dBm, or PATTERN=DBM for some "
                "cells."
            )
        if powers.setdefault(pattern.strip() or "*", dbm[0]) != dbm[0]:
            raise refusal(
                f"--reference-dbm is given twice for {show(pattern or '*')}: say which cells each "
                "is for, as in 'pico*=-5'."
            )
    return dict(sorted(powers.items(), key=lambda item: -len(item[0].replace("*", ""))))


def less_references(
    measured: MeasuredGains, options: ImportOptions, paired: Collection[str]
) -> MeasuredGains:
    if not (powers := reference_patterns(options)) or not measured.gain_db.size:
        return measured
    ids = measured.receivers
    for pattern in powers:
        if not any(is_listed(name, [pattern]) for name in ids):
            raise refusal(f"--reference-dbm: {show(pattern)} matches none of {some(ids)}.")
    dbm = [next((powers[each] for each in powers if is_listed(name, [each])), None) for name in ids]
    unknown = [name for name, power in zip(ids, dbm, strict=True) if power is None]
    if needed := [name for name in unknown if is_listed(name, options.cells) or name in paired]:
        raise refusal(
            f"--reference-dbm gives no power for {some(needed)}: add a pattern, or a bare power "
            "for all other cells."
        )
    sent_dbm = np.array([power or 0.0 for power in dbm])
    return replace(measured, gain_db=measured.gain_db - sent_dbm[measured.receiver])
