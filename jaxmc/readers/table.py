"""The table that every reader returns, and the wording that the readers' notes share."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

LISTED = 5  # lines or names in a note
VALUE = "value"  # the name of a series that has none


@dataclass
class FileTable:
    """Columns by name, with all that their source declares about them.

    A fault is kept as the message that it raises when it is reached, so that other columns and tables stay usable.
    """

    source: str
    columns: dict[str, Any] = field(default_factory=dict)  # series in any form that `estimate` takes
    text: dict[str, NDArray[Any]] = field(default_factory=dict)  # columns without numbers
    faults: dict[str, str] = field(default_factory=dict)  # by column
    refusal: str = ""  # a fault of the whole table
    notes: list[str] = field(default_factory=list)

    name: str = ""  # the tag of its rows, or its group in nested data
    lines: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))  # of the rows, in a text
    flat: bool = True  # whether it is rows of single numbers
    aligned: bool = True  # whether all its columns must have the same chains and steps
    private: bool = False  # whether nobody else holds its arrays

    index: list[str] = field(default_factory=list)  # columns that are no observables, unless they are asked for
    by: list[str] = field(default_factory=list)  # columns that tell its series apart
    weights: str | None = None  # the column of weights
    periods: dict[str, tuple[float, float]] = field(default_factory=dict)  # the range of each periodic column
    warmup: int = 0  # rows of warm-up that the reader has dropped
    doubt: str = ""  # a reason to trust none of its columns
    verdicts: dict[str, Any] = field(default_factory=dict)  # for the series of a jaxmc run, that run's reasons
    quenched: bool = False  # whether its chains are different samples of a disorder

    _repeats: Counter[str] = field(default_factory=Counter)

    def __contains__(self, name: str) -> bool:
        return name in self.columns or name in self.text

    @property
    def named(self) -> bool:
        """Whether any of its columns of numbers has a name of its own."""
        return not all(map(is_default_name, self.columns))

    def column(self, name: str) -> Any:
        """Return the column of this name, whether it holds numbers or text."""
        return self.columns[name] if name in self.columns else self.text[name]

    def unused(self, name: str) -> str:
        """Return the name for a new column, with a number after it if it is taken."""
        free = name
        while free in self:
            self._repeats[name] += 1
            free = f"{name} ({self._repeats[name] + 1})"
        if self._repeats[name] == 1 and free != name:
            self.notes.append(f"the name {name!r} is repeated, so a later column is called {free!r}")
        return free


def default_name(index: int) -> str:
    return f"column{index + 1}"


def is_default_name(name: str) -> bool:
    return name.startswith("column") and name[6:].isdecimal()


def listed(items: Iterable[Any]) -> str:
    """Join the first few items with commas, and count the rest."""
    items = list(items)
    return ", ".join(map(str, items[:LISTED])) + (f" and {len(items) - LISTED:,} more" if len(items) > LISTED else "")


def line_ranges(lines: Sequence[int] | NDArray[Any]) -> str:
    """Write sorted line numbers in the form "lines 3 to 7, 12"."""
    numbers = np.asarray(lines)
    jumps = np.diff(numbers) != 1
    firsts, lasts = numbers[np.append(True, jumps)].tolist(), numbers[np.append(jumps, True)].tolist()
    spans = listed(
        f"{first}" if first == last else f"{first} to {last}" for first, last in zip(firsts, lasts, strict=True)
    )
    return f"line{'s' if len(lines) > 1 else ''} {spans}"
