"""The text of one cell of a table, less what people and programs vary in writing it."""

import math
import re
from datetime import date, time
from unicodedata import normalize

_SPACES = " \t\r\n\xa0\u2007\u202f\u3000\u200b\u200e\u200f\ufeff"
_LEVEL = re.compile(r"[-−]\d+([.,]\d+)?|\d*[.,]\d+|[\d.,]+e[-+]\d+", re.IGNORECASE)
_NUMBER = re.compile(rf"\d+|{_LEVEL.pattern}", re.IGNORECASE)


def as_text(value: object) -> str:
    """A typed cell, as a text file would have it."""
    if isinstance(value, str):
        return value
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")  # 7.0 may be the id 7
    return value.isoformat() if isinstance(value, date | time) else str(value)


def trim(cell: str) -> str:
    """Without the spaces around it, invisible ones included."""
    return cell.strip(_SPACES)


def fold(name: str) -> str:
    """A column's name without what people vary: case, spacing, and a leading comment mark."""
    return re.sub(r"^[#%]|[\s_\-\u200b]", "", normalize("NFKC", trim(name)).casefold())


def looks_like_a_level(cell: str) -> bool:
    """Negative and fractional numbers are measurements. Whole ones may be ids."""
    return bool(_LEVEL.fullmatch(trim(cell)))


def looks_like_a_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(trim(cell)))
