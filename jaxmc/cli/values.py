"""From the text of an option to the value that the library takes. The library does the checking."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

MAX_POINTS = 100_000


def value_of(text: str) -> Any:
    """A number where the text is one (1e6 too), a tuple for numbers joined by x, and otherwise the text."""
    for kind in int, float:
        try:
            return kind(text)
        except ValueError:
            pass
    if "x" in text:
        parts = tuple(value_of(part) for part in text.split("x"))
        if not any(isinstance(part, str) for part in parts):
            return parts
    return text


def given(**options: Any) -> dict[str, Any]:
    """The options that were set, so that the library's defaults hold for the others."""
    chosen = {name: value for name, value in options.items() if value is not None and value is not False}
    return {name: value_of(value) if isinstance(value, str) else value for name, value in chosen.items()}


def option_name(argument: str) -> str:
    return "--" + argument.replace("_", "-")


def values_of(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value_of(value) if isinstance(value, str) else value for name, value in options.items()}


def _range(name: str, text: str) -> list[Any]:
    parts = [value_of(part) for part in text.split(":")]
    if len(parts) != 3 or not all(isinstance(part, int | float) and math.isfinite(part) for part in parts):
        raise ValueError(f"{name} cannot be {text!r}: a range is first:last:count, such as 0.40:0.48:9")
    first, last, count = parts
    if count != int(count) or not 2 <= count <= MAX_POINTS:
        raise ValueError(
            f"{name}: the end of {text!r} is the count of values, from 2 to {MAX_POINTS:,}, and not a step"
        )
    ends = Fraction(str(first)), Fraction(str(last))  # as typed, so that a range through 0 meets it exactly
    return [float(ends[0] + (ends[1] - ends[0]) * i / (int(count) - 1)) for i in range(int(count))]


def scan_of(name: str, value: Any) -> list[Any]:
    """The values of a list, or of text such as 0.3,0.40:0.48:9,critical. An inner list is one value."""
    if isinstance(value, list):
        if not value:
            raise ValueError(f"{name} is an empty list")
        return [each for item in value for each in ([tuple(item)] if isinstance(item, list) else scan_of(name, item))]
    if not isinstance(value, str):
        return [value]
    parts = [part.strip() for part in value.split(",")]
    return [each for part in parts for each in (_range(name, part) if ":" in part else [value_of(part)])]


def names_of(value: Any) -> Any:
    return [name.strip() for name in value.split(",") if name.strip()] if isinstance(value, str) else value


def _targets(text: str) -> dict[str, Any]:
    pairs = [part.partition("=") for part in names_of(text)]
    if not pairs or not all(equals for _, equals, _ in pairs):
        raise ValueError(
            f"--target-error cannot be {text!r}: it takes names with errors, such as energy=1e-4,binder=1e-3"
        )
    return {name.strip(): value_of(error) for name, _, error in pairs}


def keywords_of(options: Mapping[str, Any]) -> dict[str, Any]:
    """For `simulate` and `sweep`."""
    readers: dict[str, Callable[[str], Any]] = {
        "record": names_of,
        "target_error": _targets,
        "out": str,
        "observable": str,
    }
    return {
        name: readers.get(name, value_of)(value) if isinstance(value, str) else value for name, value in options.items()
    }
