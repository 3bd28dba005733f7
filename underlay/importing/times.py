"""Times of reports, however they are spelled. What matters is their order, and which are close."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
from dateutil import parser

from underlay.fault_messages import show
from underlay.importing.notes import refusal
from underlay.importing.readers.cell_text import trim
from underlay.importing.units import Floats, Place, parse_number

_YEAR_LAST = re.compile(r"(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d),?(.*)")
_YEAR_FIRST = re.compile(r"(\d{4})([./-])(\d\d?)\2(\d\d?)(?!\d)[_,]?(.*)")
_DOTTED_CLOCK = re.compile(r"^ *(\d\d?)\.(\d\d)\.(\d\d)")
_NO_DATE = datetime(1904, 1, 1)  # a leap year, so that any day without a year is valid
_MONTHS = 12

SCAN_GAP_S = 0.05  # RRC reports are at least 120 ms apart


def scan_gap(times: Floats) -> Floats:
    """How far apart a scan's rows may be. A number is seconds, or Unix time in ms, µs or ns."""
    gap = np.full(len(times), SCAN_GAP_S)
    for ticks_per_second in (1e3, 1e6, 1e9):
        seconds = times / ticks_per_second
        gap[(seconds > 1e9) & (seconds < 4e9)] *= ticks_per_second  # the years 2001 to 2096
    return gap


class DayComesFirst(Exception):
    """A date such as 25/06/2021 proves that the earlier ones must be read again, day first."""


class TimeParser:
    """Parses one column, a batch at a time. `finish` refuses it if its order is in doubt."""

    def __init__(self, date_order: str | None) -> None:
        self._date_order = date_order
        self._kinds: dict[str, str] = {}  # each kind of time, and where it was first met
        self._doubtful: dict[tuple[int, int, int], str] = {}  # dates read month first, and where
        self._has_plain_dates = False

    def parse(self, cells: list[str], place: Place) -> Floats:
        """Seconds, or the numbers as they stand."""
        with suppress(ValueError):
            numbers = np.fromiter(map(float, cells), float, len(cells))
            if cells and np.isfinite(numbers).all():
                self._note_kind("a number", cells[0], lambda: place(0))
                return numbers
        seconds = dict.fromkeys(cells, 0.0)
        for cell in seconds:

            def where(cell: str = cell) -> str:
                return place(cells.index(cell))

            try:
                seconds[cell], kind, doubtful_date = self._parse_cell(trim(cell))
            except (ValueError, OverflowError):
                order = f" in the order {self._date_order}" if self._date_order else ""
                raise refusal(
                    f"{where()}: {show(cell)} is not a time{order}: write it like "
                    "2026-03-25T14:30:00, or as a number."
                ) from None
            self._note_kind(kind, cell, where)
            if doubtful_date and doubtful_date not in self._doubtful:
                self._doubtful[doubtful_date] = f"{where()}: {show(cell)}"
        return np.fromiter(map(seconds.__getitem__, cells), float, len(cells))

    def _note_kind(self, kind: str, cell: str, where: Callable[[], str]) -> None:
        if kind in self._kinds:
            return
        for other, example in self._kinds.items():
            raise refusal(
                f"{where()}: {show(cell)} is {kind}, but {example} is {other}, so neither is known "
                "to be newer: write all the times in one way."
            )
        self._kinds[kind] = show(cell)

    def _parse_cell(self, text: str) -> tuple[float, str, tuple[int, int, int] | None]:
        """The time, its kind, and its date if day and month could be the other way round."""
        doubtful = None
        if match := _YEAR_LAST.fullmatch(text):
            first, second, year = int(match[1]), int(match[3]), int(match[4])
            year += 2000 if year < 100 else 0
            day_first = self._day_comes_first(first, second, dotted=match[2] == ".")
            if day_first is None:
                doubtful = year, first, second
            month, day = (second, first) if day_first else (first, second)
            text = _iso(year, month, day, match[5])
        else:
            if ":" not in text:
                with suppress(ValueError):
                    if np.isfinite(number := parse_number(text)):
                        return number, "a number", None
            self._has_plain_dates = True
            if match := _YEAR_FIRST.fullmatch(text):
                text = _iso(int(match[1]), int(match[3]), int(match[4]), match[5])
        moment = _moment(text)
        if moment.date() == _NO_DATE.date():
            kind = "a time of day"
        else:
            kind = "a date with a time zone" if moment.tzinfo else "a date with no time zone"
        if (zone := moment.tzname() or "").startswith("?"):
            kind += f" called {zone[1:]}"
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), kind, doubtful

    def _day_comes_first(self, first: int, second: int, *, dotted: bool) -> bool | None:
        if self._date_order is None:
            if dotted:  # no common locale puts the month first with dots
                return True
            if first > _MONTHS:
                raise DayComesFirst
            if second <= _MONTHS:
                return None
            self._date_order = "mdy"
        return self._date_order == "dmy"

    def finish(self) -> None:
        dates = sorted(self._doubtful)
        swappable = [date for date in dates if date[1] != date[2]]
        same_order = dates == sorted(dates, key=lambda date: (date[0], date[2], date[1]))
        if self._date_order is None and swappable and (self._has_plain_dates or not same_order):
            raise refusal(
                f"{self._doubtful[swappable[0]]} may have the day or the month first, and that "
                "decides which report is newest: add --date-order dmy or --date-order mdy."
            )


def _iso(year: int, month: int, day: int, clock: str) -> str:
    clock = _DOTTED_CLOCK.sub(r" \1:\2:\3", clock)
    gap = " " if clock[:1].isdigit() else ""
    return f"{year:04}-{month:02}-{day:02}{gap}{clock}"


def _moment(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:  # the general parser is a hundred times slower
        if not re.search(r"\d", text):
            raise
        # It would take the sign in GMT+2 as POSIX does, the other way round.
        text = re.sub(r"(?:GMT|UTC)(?=[-+]\d)", "", text).replace("\u202f", " ")
        moment: datetime = parser.parse(text, default=_NO_DATE, tzinfos=_zone)
        return moment


def _zone(name: str | None, offset_s: int | None) -> timezone | None:
    """A zone such as CST names no one offset. It is marked, to be compared only with itself."""
    if offset_s is not None:
        return timezone(timedelta(seconds=offset_s))
    return timezone(timedelta(0), f"?{name}") if name else None
