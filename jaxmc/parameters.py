"""The parameters of a model or an update, built in or a user's, as plain values."""

import hashlib
import inspect
import json
import re
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from enum import Enum
from numbers import Number
from pathlib import PurePath
from typing import Any

import numpy as np

from jaxmc.arguments import array_text, rounded

ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
LONG = 64  # entries of a parameter that are still printed
SMALL = 1000  # entries; a larger array is data, and is hashed as it is
# The metadata of a field that `text_of` leaves out at its default, and `parameters_of` when it is None.
QUIET = {"quiet": True}


def parameters_of(value: object) -> dict[str, Any]:
    """Return the public fields of a dataclass, or the public attributes of another object, apart from functions."""
    names = list(getattr(value, "__dict__", ()))
    if is_dataclass(value):
        names = [
            each.name for each in fields(value) if not (each.metadata == QUIET and getattr(value, each.name) is None)
        ]
    public = {name: getattr(value, name) for name in names if not name.startswith("_")}
    return {name: parameter for name, parameter in public.items() if not callable(parameter)}


def is_long(parameter: Any) -> bool:
    """Return whether a parameter is a table of floats in tuples that is too long to print, as a field for each site."""
    count = 1
    while isinstance(parameter, tuple) and parameter:
        count, parameter = count * len(parameter), parameter[0]
    return count > LONG and isinstance(parameter, float)


def text_of(value: object) -> str:
    """Return the name of a value's class with its parameters, as a dataclass prints, but with no address in memory."""
    quiet = {each.name: each.default for each in fields(value) if each.metadata == QUIET} if is_dataclass(value) else {}
    own = {name: each for name, each in parameters_of(value).items() if name not in quiet or each != quiet[name]}
    shown = (f"{name}={array_text(each) if is_long(each) else repr(each)}" for name, each in own.items())
    return ADDRESS.sub("", f"{type(value).__name__}({', '.join(shown)})")


def _plain(value: Any) -> Any:
    """Return a parameter as a JSON value. Numbers are rounded, large arrays hashed, and unknown types only named."""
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
    """Return the JSON values that key the random stream: the name of the class, and its rounded parameters.

    Parameters at their declared default are left out, so that a new option does not change existing chains.
    """
    defaults = {each.name: _plain(each.default) for each in fields(value)} if is_dataclass(value) else {}
    plain = _plain(parameters_of(value))
    return [type(value).__name__, {name: item for name, item in plain.items() if item != defaults.get(name, ...)}]


def _described(value: Any) -> Iterator[str | None]:
    """Yield a text for each part of a value that `identity` knows by its type alone.

    A part that no text is sure to tell from others, such as a function, yields None.
    """
    if isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _described(item)
    elif is_dataclass(value) and not isinstance(value, type):
        yield from beyond_identity(value)
    elif isinstance(value, set | frozenset):
        yield ADDRESS.sub("", repr(sorted(map(repr, value))))
    elif _plain(value) == type(value).__name__ and not isinstance(value, str):
        if isinstance(getattr(value, "dtype", None), np.dtype) and value.dtype.kind in "cSUMm":
            yield hashlib.sha256(np.asarray(value).tobytes()).hexdigest()
        else:
            yield repr(value) if isinstance(value, Enum | Number | bytes | range | PurePath) else None


def beyond_identity(value: object) -> list[str | None]:
    """Describe the parameters that `identity` cannot tell apart, such as an `Enum`, a function or a private attribute.

    Each entry is a text, or None if the parameter has none and the caller must use the fingerprints of the compiled
    programs in its place. Parameters at their default are left out.
    """
    if type(value).__module__.startswith("jaxmc."):
        return []
    defaults = {each.name: each.default for each in fields(value)} if is_dataclass(value) else {}
    shown = parameters_of(value)
    texts = [
        text and f"{name}={text}"
        for name, item in shown.items()
        if item is not defaults.get(name, ...)
        for text in _described(item)
    ]
    # Any other attribute is a parameter, and no mere cache, only if the constructor takes something that does not show.
    arguments = inspect.signature(type(value)).parameters
    unseen = [
        name for name in arguments if name not in shown and getattr(value, name, ...) is not arguments[name].default
    ]
    others = [name for name in (*getattr(value, "__dict__", ()), *getattr(value, "__slots__", ())) if name not in shown]
    return texts + [None] * bool(unseen and others)


def point_key(point: dict[str, Any]) -> str:
    """Return a text that is equal for equal JSON values, whatever the order of their keys."""
    return json.dumps(point, sort_keys=True)
