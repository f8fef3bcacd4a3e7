"""From the text of an option to the value that the library takes. The library does the checking."""

import sys
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

MAX_POINTS = 100_000
MAX_JOINED = 8  # numbers that x may join; a lattice has at most three axes


def _number_or_text(text: str) -> Any:
    for kind in int, float:
        try:
            return kind(text)
        except ValueError:
            pass
    return text


def value_of(text: str) -> Any:
    """Return a number where the text is one (1e6 too), a tuple for numbers joined by x, and otherwise the text."""
    if "x" not in text:
        return _number_or_text(text)
    parts = tuple(map(_number_or_text, text.split("x", MAX_JOINED - 1)))
    return text if any(isinstance(part, str) for part in parts) else parts


def given(**options: Any) -> dict[str, Any]:
    """Return the options that were set, so that the library's defaults hold for the others."""
    return values_of({name: value for name, value in options.items() if value is not None and value is not False})


def option_name(argument: str) -> str:
    return "--" + argument.replace("_", "-")


def values_of(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options with each text turned into its value, by `value_of`."""
    return {name: value_of(value) if isinstance(value, str) else value for name, value in options.items()}


class _Range(NamedTuple):
    """Evenly spaced values, with both ends included."""

    first: float
    last: float
    length: int

    def values(self) -> list[float]:
        """Return the values, worked out exactly from the ends as typed, so that a range through 0 meets it."""
        (a, b), (c, d) = (Fraction(str(end)).as_integer_ratio() for end in (self.first, self.last))
        gaps = self.length - 1
        start, step, denominator = a * d * gaps, c * b - a * d, b * d * gaps
        return [(start + i * step) / denominator for i in range(self.length)]


def _range(name: str, text: str) -> _Range:
    parts = [_number_or_text(part) for part in text.split(":", 3)]
    if len(parts) != 3 or not all(isinstance(part, int | float) and abs(part) <= sys.float_info.max for part in parts):
        raise ValueError(f"{name} cannot be {text!r}: a range is first:last:count, such as 0.40:0.48:9")
    first, last, count = parts
    if count != int(count) or not 2 <= count <= MAX_POINTS:
        raise ValueError(
            f"{name}: the end of {text!r} is the count of values, from 2 to {MAX_POINTS:,}, and not a step"
        )
    return _Range(first, last, int(count))


def _entries(name: str, value: Any) -> Iterator[Any]:
    """Yield the entries of a scan, with each range still unexpanded and each number of a text still text."""
    if value == []:
        raise ValueError(f"{name} is an empty list")
    for item in value if isinstance(value, list) else [value]:
        if isinstance(item, str):
            yield from (_range(name, part.strip()) if ":" in part else part.strip() for part in item.split(","))
        else:
            yield tuple(item) if isinstance(item, list) else item


def count_of(name: str, value: Any) -> int:
    """Return the number of values in a scan without making them. It raises if they are over `MAX_POINTS`."""
    count = 0
    for entry in _entries(name, value):
        count += entry.length if isinstance(entry, _Range) else 1
        if count > MAX_POINTS:
            raise ValueError(f"{name} has more than {MAX_POINTS:,} values, which is the limit")
    return count


def scan_of(name: str, value: Any) -> list[Any]:
    """Return the values of a list, or of text such as 0.3,0.40:0.48:9,critical. An inner list is one value."""
    count_of(name, value)
    values = []
    for entry in _entries(name, value):
        if isinstance(entry, _Range):
            values += entry.values()
        else:
            values.append(value_of(entry) if isinstance(entry, str) else entry)
    return values


def names_of(value: Any) -> Any:
    """Split a text at its commas into names. Any other value is returned as it is."""
    return [name.strip() for name in value.split(",") if name.strip()] if isinstance(value, str) else value


def _targets(text: str) -> dict[str, Any]:
    """Turn a text such as energy=1e-4,binder=1e-3 into the target errors by name."""
    pairs = [part.partition("=") for part in names_of(text)]
    if not pairs or not all(equals for _, equals, _ in pairs):
        raise ValueError(
            f"--target-error cannot be {text!r}: it takes names with errors, such as energy=1e-4,binder=1e-3"
        )
    return {name.strip(): value_of(error) for name, _, error in pairs}


def keywords_of(options: Mapping[str, Any]) -> dict[str, Any]:
    """Turn the options of a run into the keywords of `simulate` and `sweep`."""
    readers: dict[str, Callable[[str], Any]] = {
        "record": names_of,
        "target_error": _targets,
        "out": str,
        "observable": str,
    }
    return {
        name: readers.get(name, value_of)(value) if isinstance(value, str) else value for name, value in options.items()
    }
