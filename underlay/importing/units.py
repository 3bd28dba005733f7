"""From a file's values, as text or as numbers, to dB. NaN stands for "not measured"."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from underlay.fault_messages import show
from underlay.importing.notes import Notes, refusal
from underlay.importing.options import ImportOptions
from underlay.importing.readers.cell_text import trim

Floats = NDArray[np.float64]
Place = Callable[[int], str]
"""Says where in the file the value at an index stands."""

ANDROID_UNAVAILABLE = 2**31 - 1  # CellInfo.UNAVAILABLE
MAX_LEVEL_DB = 400  # no gain, loss or power is this far from 0 dB
MAX_REFERENCE_DBM = 60  # TS 38.331 has ss-PBCH-BlockPower from -60 to 50
TYPICAL_GAIN_BELOW_DB = -40  # gains that average less than this are not divided by the noise

NOT_MEASURED = {"", "-", "--", "---", "–", "—", "−", "?", "n/a", "n.a.", "na", "#n/a", "<na>"} | {
    "null", "none", "nil", "\\n", "-∞", "unknown", "unavailable"
}  # fmt: skip

# Loggers' fillers, and the ends of the integer types.
_FILLERS = (-999, 999, -9999, 9999, -32768, 32767, 65535, -(2**31), ANDROID_UNAVAILABLE)
_NOT_DETECTABLE = 255  # TS 27.007, +CESQ
_SENTINELS: dict[str | None, tuple[float, ...]] = {
    "linear": (0, -999, -9999, ANDROID_UNAVAILABLE),
    "db": (*_FILLERS, -math.inf, _NOT_DETECTABLE),
    "path_loss_db": (*_FILLERS, math.inf),
    # No RSRP is as high as these. 99 is Android's unknown ASU, and TS 27.007's unknown RSSI.
    "rsrp_dbm": (*_FILLERS, -math.inf, -1, 0, 99, 127, _NOT_DETECTABLE),
    "rsrp_w": (*_FILLERS, -1, 0),
    "rsrp_mw": (*_FILLERS, -1, 0),
    # The lowest codes say only "below the range", and NR's 127 is not a report.
    "rsrp_nr_code": (*_FILLERS, -1, 0, 127, _NOT_DETECTABLE),
    "rsrp_lte_code": (*_FILLERS, -17, 0, 99, _NOT_DETECTABLE),
}

# The dB to add to the logarithm of a linear value.
_LINEAR: dict[str | None, float] = {"linear": 0, "rsrp_mw": 0, "rsrp_w": 30}

# The lowest and highest code, and the dBm to add for the middle of a code's 1 dB step.
_CODES: dict[str | None, tuple[int, int, float]] = {
    "rsrp_nr_code": (0, 126, -156.5),  # TS 38.133, table 10.1.6.1-1: 1 is -156 to -155 dBm
    "rsrp_lte_code": (-17, 97, -140.5),  # TS 36.133, clause 9.1.4: 1 is -140 to -139 dBm
}

_SIGNS = str.maketrans("−–‐‑－．，", "-----.,", " \xa0\u202f\u2009'’")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")


def parse_number(text: str) -> float:
    """Takes a decimal comma, grouped digits and a typeset minus too. Raises ValueError."""
    if "_" in text or re.search(r"\d\s+(?!\d{3}(\D|$))[\d.,]", text):  # two numbers, not one
        raise ValueError(text)
    text = trim(text).translate(_SIGNS)
    if (grouped := _GROUPED.fullmatch(text)) and (grouped[2] or grouped[3]):
        text = text.replace(grouped[1], "")
    return float(text.replace(",", "."))


def numbers_in(cells: Iterable[str]) -> list[float]:
    """The finite numbers among the cells, with or without dB or dBm after them."""
    numbers = []
    for cell in cells:
        with suppress(ValueError):
            numbers.append(parse_number(cell.lower().removesuffix("dbm").removesuffix("db")))
    return list(filter(math.isfinite, numbers))


class Converter:
    """Converts values, a batch at a time. `finish` then judges them as a whole."""

    def __init__(self, options: ImportOptions) -> None:
        self._unit = options.unit
        self.comma_is_decimal = False
        self._words = NOT_MEASURED | {trim(word).casefold() for word in options.missing}
        self._missing: list[float] = []
        for word in options.missing:
            with suppress(ValueError):
                self._missing.append(parse_number(word))
        self._sentinels = [*_SENTINELS[options.unit], *self._missing]
        self._blanks = 0
        self._sentinels_seen: Counter[float] = Counter()
        self._first_zero: str | None = None
        self._sum_db, self._measured = 0.0, 0
        self._all_from_0_to_1 = True

    def parse(self, cells: list[str], place: Place) -> Floats:
        if "_" not in "".join(cells):  # float() would read 1_0 as 10
            with suppress(ValueError):
                return np.fromiter(map(float, cells), float, len(cells))
        numbers = dict.fromkeys(cells, math.nan)
        for cell in numbers:
            try:
                numbers[cell] = self._parse_cell(cell)
            except ValueError as error:
                raise refusal(f"{place(cells.index(cell))}: {show(cell)} {error}.") from None
        return np.fromiter(map(numbers.__getitem__, cells), float, len(cells))

    def _parse_cell(self, cell: str) -> float:
        text = trim(cell).casefold()
        if text in self._words:
            return math.nan
        if self._unit == "linear":
            if not self.comma_is_decimal and re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
                raise ValueError(
                    "may have a decimal comma or a thousands mark: write a point or none"
                )
        elif self._unit not in _CODES:
            text = text.removesuffix("dbm").removesuffix("db")
        try:
            return parse_number(text)
        except ValueError:
            raise ValueError(
                f"is not a number: correct it, or add --missing {show(trim(cell))} if it means "
                "that nothing was measured"
            ) from None

    def without_missing(self, shares: Floats) -> Floats:
        """For a column that is no level, where 0 is a value whatever `missing` says."""
        return np.where(np.isin(shares, self._missing) & (shares != 0), np.nan, shares)

    def to_db(
        self, numbers: Floats, place: Place, on_diagonal: Callable[[int], bool] = lambda _: False
    ) -> Floats:
        """Gains in dB, or RSRP in dBm.

        `on_diagonal` says whether a value is from an id to itself, where 0 dB is a filler.
        """
        is_sentinel = np.isin(numbers, self._sentinels)
        if self._unit != "linear":  # a spreadsheet shortens Android's value to 2.15E+09
            is_sentinel |= np.abs(numbers / ANDROID_UNAVAILABLE - 1) < 0.01
        self._blanks += int(np.isnan(numbers).sum())
        self._sentinels_seen.update(numbers[is_sentinel].tolist())
        numbers = np.where(is_sentinel, np.nan, numbers)
        wrong, complaint = self._out_of_range(numbers)
        if wrong.any():
            index = int(wrong.argmax())
            value = f"{numbers[index]:.12g}"
            raise refusal(
                f"{place(index)}: {value} {complaint}. If it means that nothing was measured, add "
                f"--missing={value}."
            )
        self._all_from_0_to_1 &= not ((numbers < 0) | (numbers > 1)).any()
        gain_db = self._convert(numbers)
        if self._unit in ("db", "path_loss_db") and self._first_zero is None:
            zeros = (index for index in np.flatnonzero(numbers == 0) if not on_diagonal(int(index)))
            self._first_zero = next((place(int(index)) for index in zeros), None)
        self._sum_db += float(np.nansum(gain_db))
        self._measured += int(np.count_nonzero(np.abs(gain_db) > 0))
        return gain_db

    def _out_of_range(self, numbers: Floats) -> tuple[NDArray[np.bool_], str]:
        if self._unit == "linear":
            wrong = (numbers < 0) | (numbers > 10 ** (MAX_LEVEL_DB / 10))
            return wrong, "cannot be a linear gain: for values in dB, give --unit db"
        if self._unit in _LINEAR:
            wrong = (numbers < 0) | (numbers > 10 ** (-_LINEAR[self._unit] / 10))
            return wrong, "is not an RSRP of 0 to 1 mW: for values in dBm, give --unit rsrp_dbm"
        if self._unit in _CODES:
            low, high, _ = _CODES[self._unit]
            wrong = (numbers < low) | (numbers > high) | (np.abs(numbers - numbers.round()) > 0)
            return wrong, (
                f"is not a report code, which is a whole number from {low} to {high}: for RSRP in "
                "dBm, give --unit rsrp_dbm"
            )
        if (wrong := np.abs(numbers) > MAX_LEVEL_DB).any() or self._unit != "rsrp_dbm":
            return wrong, "is too far from 0 to be in dB: check its decimal mark, and --unit"
        return numbers > 0, (
            "is too high for an RSRP in dBm: for report codes, give --unit rsrp_nr_code or "
            "rsrp_lte_code, and for a linear power rsrp_w or rsrp_mw"
        )

    def _convert(self, numbers: Floats) -> Floats:
        if self._unit in _LINEAR:
            level_db: Floats = 10 * np.log10(numbers)
            return level_db + _LINEAR[self._unit]
        if self._unit == "path_loss_db":
            return -numbers
        if self._unit in _CODES:
            # LTE's negative codes continue the scale from 1, passing over 0.
            return np.where(numbers < 0, numbers + 1, numbers) + _CODES[self._unit][2]
        return numbers

    def finish(self, notes: Notes) -> None:
        mean_db = self._sum_db / max(self._measured, 1)
        if self._unit in ("db", "path_loss_db") and self._measured and self._all_from_0_to_1:
            raise refusal("--unit: the values all lie between 0 and 1, so give --unit linear.")
        if self._unit == "path_loss_db" and mean_db > -TYPICAL_GAIN_BELOW_DB:
            raise refusal(
                f"--unit: the path losses average {-mean_db:.0f} dB. A negative loss is a gain, "
                "whatever its column is called: give --unit db."
            )
        if self._first_zero and mean_db < TYPICAL_GAIN_BELOW_DB:
            raise refusal(
                f"{self._first_zero}: 0 dB, among gains that average {mean_db:.0f} dB, would drown "
                "every other link. If it means that nothing was measured, add --missing=0."
            )
        notes.leave_out(self._blanks, "value", "blank or marked as not measured")
        for value, times in self._sentinels_seen.most_common():
            notes.leave_out(times, "value", f"of {value:.12g}, taken as not measured")
