"""The parameters of a model or an update, built in or a user's, as plain values."""

import hashlib
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from jaxmc.arguments import rounded

SMALL = 1000  # entries; a larger array is data, and is hashed as it is


def parameters_of(value: object) -> dict[str, Any]:
    """The public fields of a dataclass, or attributes of another object, apart from functions."""
    names = [each.name for each in fields(value)] if is_dataclass(value) else list(getattr(value, "__dict__", ()))
    found = {name: getattr(value, name) for name in names if not name.startswith("_")}
    return {name: parameter for name, parameter in found.items() if not callable(parameter)}


def _plain(value: Any) -> Any:
    if isinstance(getattr(value, "dtype", None), np.dtype) and value.dtype.kind in "biuf":
        array = np.asarray(value)
        return _plain(array.tolist()) if array.size <= SMALL else hashlib.sha256(array.tobytes()).hexdigest()
    if isinstance(value, bool | str | None):
        return value
    if isinstance(value, int | float):
        return rounded(value) if abs(value) < 1e12 else repr(value)
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {str(name): _plain(item) for name, item in value.items()}
    return identity(value) if is_dataclass(value) else type(value).__name__


def identity(value: object) -> list[Any]:
    """What keys the random stream, as JSON values: the name of the class, and its parameters, rounded.

    Parameters at their declared default are left out, so that a new option does not change existing chains.
    """
    defaults = {each.name: _plain(each.default) for each in fields(value)} if is_dataclass(value) else {}
    plain = _plain(parameters_of(value))
    return [type(value).__name__, {name: item for name, item in plain.items() if item != defaults.get(name, ...)}]
