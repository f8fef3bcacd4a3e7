"""Checks on users' arguments. Each returns the value in its normal form, or raises an error that names it."""

import math
import operator
import secrets
import sys
from collections.abc import Callable, Collection, Iterable
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

DIGITS = 12  # parameters are rounded to this, so that 0.42000000000000004 from a grid is the point 0.42
LARGEST_COUNT = 10**60  # products of a few counts, such as a run's bytes, then stay within the range of a float


def _scalar(value: Any) -> Any:
    """Return a NumPy or JAX scalar as a Python one, and any other value as it is."""
    return value.item() if getattr(value, "shape", None) == () and hasattr(value, "item") else value


def _fits_float(value: Any) -> bool:
    """Return whether a number is finite as a float. `math.isfinite` would raise for a huge integer."""
    return bool(abs(value) <= sys.float_info.max)


def _shown(value: Any) -> str:
    """Return the repr of a value for a message. An integer that no float could hold is given by its length."""
    if isinstance(value, int) and not _fits_float(value):
        return f"a{' negative' * (value < 0)} number of {int(math.log10(abs(value))) + 1:,} digits"
    return repr(value)


def rounded(value: float, digits: int = DIGITS) -> float:
    """Round to so many significant digits."""
    return float(f"{value:.{digits}g}") + 0.0  # adding zero turns -0.0 into 0.0


def whole_number(name: str, value: Any, minimum: int, maximum: int | None = None) -> int:
    """Return an integer within bounds. A float such as 1e6 counts as one."""
    value = _scalar(value)
    wanted = f"{name} must be a whole number of at least {minimum}, not {_shown(value)}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(wanted)
    if value % 1 != 0 or value < minimum:  # the remainder of NaN and of infinity is NaN
        raise ValueError(wanted)
    number: int = operator.index(math.trunc(value))
    if maximum is not None and number > maximum:
        raise ValueError(f"{name} must be at most {maximum:,}, not {_shown(value)}")
    if number > LARGEST_COUNT and name != "seed":  # a seed is only hashed, so it may have any size
        raise ValueError(f"{name} is far too large: it is {_shown(value)}")
    return number


def whole_numbers(name: str, value: Any) -> NDArray[np.int64]:
    """Return a count, or an array of counts, as int64."""
    array = real_array(name, value)
    if array.dtype.kind == "b" or (array < 0).any() or (array % 1).any() or array.max() >= 2.0**63:
        raise ValueError(f"{name} must be whole numbers of at least 0, not {value!r}")
    return array.astype(np.int64)


def seed_of(seed: Any) -> int:
    """Return the checked seed, or for None a fresh one, whose 48 bits survive any JSON reader."""
    return secrets.randbits(48) if seed is None else whole_number("seed", seed, 0)


def real_number(name: str, value: Any, *, positive: bool = False) -> float:
    """Return a finite number, rounded to `DIGITS`."""
    value = _scalar(value)
    wanted = f"{name} must be a finite{', positive' if positive else ''} number, not {_shown(value)}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(wanted)
    if not _fits_float(value) or (positive and value <= 0):
        raise ValueError(wanted)
    return rounded(float(value))


def inverse_temperature(beta: Any, temperature: Any, critical: Callable[[], float]) -> float:
    """Return β from whichever of the two arguments was given. `critical` is called for the value "critical"."""
    if (beta is None) == (temperature is None):
        raise ValueError(f"give one of beta and temperature, not {'neither' if beta is None else 'both'}")
    name, value = ("beta", beta) if temperature is None else ("temperature", temperature)
    if isinstance(value, str):
        if value != "critical":
            raise ValueError(f"{name} must be a number or 'critical', not {value!r}")
        return rounded(critical())
    value = real_number(name, value, positive=name == "temperature")
    if value < 0:
        raise ValueError(f"beta must be 0 or more, not {value!r}")
    return value if name == "beta" else real_number("1/temperature", 1 / value)


def confidence(level: Any) -> float:
    """Return the level of a confidence interval, which must lie between 0 and 1."""
    if not 0 < real_number("level", level) < 1:
        raise ValueError(f"level must lie between 0 and 1, not {level!r}")
    return float(level)


def real_array(name: str, value: Any) -> NDArray[Any]:
    """Return a non-empty array of finite numbers, in the type that it came in."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a number or a rectangular array of numbers") from error
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be a number or an array of numbers, not {value!r}")
    if array.size == 0 or not np.isfinite(array).all():
        raise ValueError(f"{name} must hold at least one number, and no NaN or infinity")
    return array


def probabilities(name: str, value: Any, count: int) -> NDArray[np.float64]:
    """Return `count` non-negative weights, scaled to a sum of 1."""
    weights: NDArray[np.float64] = real_array(name, value).astype(float)
    if weights.shape != (count,):
        raise ValueError(f"{name} must be a list of {count} numbers, not of shape {weights.shape}")
    if weights.min() < 0 or not weights.any():
        raise ValueError(f"{name} must have no negative number, and not be all 0")
    weights /= weights.max()
    return weights / float(weights.sum())


def nested_tuples(array: NDArray[Any]) -> Any:
    """Return an array as rounded floats in tuples, which a frozen value can hash and compare."""
    return rounded(float(array)) if array.ndim == 0 else tuple(nested_tuples(row) for row in array)


def positive_numbers(name: str, value: Any) -> Any:
    """Return one positive number, or an array of them as `nested_tuples`."""
    array = real_array(name, value)
    if array.dtype.kind == "b" or (array <= 0).any():
        raise ValueError(f"{name} must be a positive number, or an array of them, not {value!r}")
    return nested_tuples(array)


def function(name: str, value: Any) -> Any:
    if not callable(value):
        raise TypeError(f"{name} must be a function, not {value!r}")
    return value


def function_name(value: Any) -> str:
    """Return the name under which a function is printed. Unlike its repr, it holds no address."""
    return getattr(value, "__name__", type(value).__name__)


def array_text(value: Any, threshold: int = 6, edgeitems: int = 2, precision: int | None = None) -> str:
    """Return an array as text on one line, shortened if it is long."""
    text = np.array2string(np.asarray(value), None, precision, separator=", ", threshold=threshold, edgeitems=edgeitems)
    return " ".join(text.split())


def flag(name: str, value: Any) -> bool:
    value = _scalar(value)
    if not isinstance(value, bool):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return value


def listing(value: Any, choices: Collection[str]) -> str:
    """List the choices for a message, and suggest the one that `value` may be a misspelling of."""
    near = get_close_matches(value[:200], choices, n=1) if isinstance(value, str) else []
    return ", ".join(map(repr, choices)) + (f" (did you mean {near[0]!r}?)" if near else "")


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} cannot be {value!r}: it takes {listing(value, choices)}")
    return value


def one_or_more(name: str, given: Any, kind: type) -> list[Any]:
    """Return a non-empty list, from one value of this kind or from an iterable of them."""
    if isinstance(given, kind | str) or not isinstance(given, Iterable):
        return [given]
    if not (values := list(given)):
        raise ValueError(f"{name} is an empty list, so there is nothing to run")
    return values


def set_fields(frozen: object, **fields: Any) -> None:
    """Store checked arguments on a frozen dataclass, from its constructor."""
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)
