"""A kernel's own code, run by Python with the arithmetic that it has when compiled.

Compiled, 1 / 0 and log(0) are infinities, where Python raises. So here every float is NumPy's.
"""

import math
from collections.abc import Callable
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

Call = Callable[..., Any]


def _to_integer(rounding: Call) -> Call:
    return lambda x: int(rounding(np.float64(x)).astype(np.int64))


_IEEE: dict[object, object] = {
    function: ufunc
    for name, function in vars(math).items()
    if isinstance(ufunc := vars(np).get(name), np.ufunc)
} | {getattr(math, name): _to_integer(getattr(np, name)) for name in ("ceil", "floor", "trunc")}


def as_numpy_floats(value: Any) -> Any:
    """With `np.float64` for each Python float, also among the constants of a function's code."""
    if isinstance(value, CodeType):
        return value.replace(co_consts=as_numpy_floats(value.co_consts))
    if type(value) is tuple:
        return tuple(map(as_numpy_floats, value))
    return np.float64(value) if type(value) is float else value


def as_python(function: Call, callee: Callable[[Any], Call]) -> Call:
    """A copy of `function`, in which `callee(kernel)` stands for each kernel that it calls."""
    names = function.__code__.co_names

    def translated(value: Any) -> Any:
        if isinstance(value, Dispatcher):
            return callee(value)
        if isinstance(value, ModuleType) and value is not np:
            used = {name: translated(vars(value)[name]) for name in names if name in vars(value)}
            return SimpleNamespace(**used)
        return _IEEE.get(value, value) if callable(value) else as_numpy_floats(value)

    known = function.__globals__
    scope = known | {name: translated(known[name]) for name in names if name in known}
    code = as_numpy_floats(function.__code__)
    return FunctionType(code, scope | {"float": np.float64}, None, function.__defaults__)
