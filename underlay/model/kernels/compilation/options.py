"""Numba's options for every kernel. A change here compiles them all again."""

from typing import Any

OPTIONS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",  # Division by zero gives an infinity, and needs no check.
    "fastmath": {"reassoc", "contract"},  # Sums may be reordered, so that they vectorise.
}
