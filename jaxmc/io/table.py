"""What every reader returns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

LISTED = 5  # lines or names in a note


@dataclass
class Table:
    """Columns by name. One with a fault is kept as the message that asking for it raises, so others stay usable."""

    source: str
    columns: dict[str, Any] = field(default_factory=dict)  # series in any form that `estimate` takes
    faults: dict[str, str] = field(default_factory=dict)
    text: dict[str, NDArray[Any] | None] = field(default_factory=dict)  # columns without numbers, if they were kept
    notes: list[str] = field(default_factory=list)
    flat: bool = True  # whether it is rows of single numbers
    private: bool = False  # whether nobody else holds its arrays
    index: list[str] = field(default_factory=list)  # columns that only label the rows
    verdicts: dict[str, Any] = field(default_factory=dict)  # for the series of one of our runs, its reasons

    def add(self, name: Any, values: Any) -> None:
        self.columns[self.unused(str(name))] = values

    def unused(self, name: str) -> str:
        """A repeated name gets a number."""
        found, number = name, 1
        while found in self.columns or found in self.text:
            number += 1
            found = f"{name} ({number})"
        if found != name:
            self.notes.append(f"the name {name!r} is repeated, so a later column is called {found!r}")
        return found


def default_name(index: int) -> str:
    return f"column{index + 1}"


def listed(items: Iterable[Any]) -> str:
    items = list(items)
    return ", ".join(map(str, items[:LISTED])) + (f" and {len(items) - LISTED:,} more" if len(items) > LISTED else "")


def line_ranges(lines: Sequence[int] | NDArray[Any]) -> str:
    """Such as: lines 3 to 7, 12."""
    runs = np.split(np.asarray(lines), np.flatnonzero(np.diff(lines) != 1) + 1)
    spans = listed(f"{run[0]}" if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs)
    return f"line{'s' if len(lines) > 1 else ''} {spans}"
