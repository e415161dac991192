"""Checks of arguments, with errors that name the argument and what is wrong with it."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def whole_number(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """Return `value` as an int in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < low:
        raise ValueError(f"{name} must be at least {low}, not {value}")
    if int(value) > high:
        raise ValueError(f"{name} is {value}; the limit is {high:,}")
    return int(value)


def real_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float in [low, high]."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {number}")
    if number < low:
        raise ValueError(f"{name} must be at least {low:g}, not {number:g}")
    if number > high:
        raise ValueError(f"{name} must be at most {high:g}, not {number:g}")
    return number


def positive_number(name: str, value: Any, high: float = math.inf) -> float:
    """Return `value` as a finite float in (0, high]."""
    number = real_number(name, value, high=high)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {number:g}")
    return number


def flag(name: str, value: Any) -> bool:
    """Return `value` as a bool. Text such as "false" is refused: it would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def one_of(name: str, value: Any, choices: Collection[Any]) -> Any:
    """Return `value` if it is among `choices`."""
    if value not in list(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def known_keys(what: str, given: Collection[str], known: Collection[str]) -> None:
    """Refuse any of `given` that is not `known`."""
    for key in given:
        if key not in known:
            raise TypeError(f"unknown {what} {key!r}; choose from: {', '.join(known) or '(there are none)'}")


def real_array(name: str, value: Any) -> Array:
    """Return a fresh C-ordered float64 copy of `value`, which must be real and finite."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array of numbers") from None
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype} values")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return np.array(array, dtype=np.float64, order="C")
