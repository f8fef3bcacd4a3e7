"""From a table's rows to chains in order: the columns that give the chain and the step, and what restarts repeat."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from jaxmc.io.table import Table, default_name, listed
from jaxmc.stats.accumulator import Floats
from jaxmc.stats.chains import CHAIN_NAMES, Chains, Counts, chains_of

EVEN = 0.01  # of the usual interval, by which times may be rounded
MOSTLY = 0.8
SURE = 20  # rows, from which a column does not rise by chance

_STEP = re.compile(
    r"[#._ ]*(n_?|i_?|md_?|mc_?|v_|time_?)?"
    r"(steps?|time|t|index|idx|iter(ation)?s?|sweeps?|draws?|frame|block|cycle|sample|row|elapsed|epoch|mcs|unnamed: 0)"
    r"_*([ _]?([(\[].*[)\]]|[fpnuµm]?s|no\.?|number)|/\w+)?",
    re.IGNORECASE,
)


def is_step_name(name: str) -> bool:
    return bool(_STEP.fullmatch(name.strip()))


def _intervals(values: Floats) -> tuple[float, float]:
    """The share of the intervals that are positive, and the share that are the usual positive one."""
    intervals = np.diff(values[: 2**16])
    forward = intervals[intervals > 0]
    if not len(forward):
        return 0, 0
    usual = np.median(forward)
    return len(forward) / len(intervals), float(np.mean(np.abs(intervals - usual) <= EVEN * usual))


def _step_columns(table: Table, series: dict[str, Floats]) -> list[str]:
    """By their name, if they mostly rise; and the first column by any name, if it rises evenly."""
    found = []
    for place, (name, values) in enumerate(series.items()):
        rising, even = _intervals(values)
        named = name in table.index or is_step_name(name)
        # Restarts are believed of a first column without a name. With another name it may count something else.
        counts = (
            even >= MOSTLY or (rising == 1 and len(values) > SURE)
            if name == default_name(0)
            else even >= MOSTLY and rising == 1
        )
        if (named and rising >= (MOSTLY if len(values) > SURE else 0.6)) or (place == 0 and len(values) > 2 and counts):
            found.append(name)
    return found if len(found) < len(series) else found[:-1]


def _chain_of_rows(table: Table, wanted: Collection[str]) -> tuple[str, Counts] | None:
    for name, values in (table.columns | table.text).items():
        if name.lower() in CHAIN_NAMES and name not in wanted and name not in table.faults and len(table.columns) > 1:
            labels = np.asarray(values)
            if labels.dtype.kind != "f" or (labels % 1 == 0).all():
                labels = labels.astype(str) if labels.dtype == object else labels
                return name, np.unique(labels, return_inverse=True)[1]
    return None


def _in_order(table: Table, name: str, steps: Floats, chain: Counts) -> Any:
    """The rows to keep, in the order of their steps. Of two for one step that is the later."""
    rows: Any = slice(None)
    within = chain[1:] == chain[:-1]
    if (np.diff(steps)[within] <= 0).any():
        order = np.lexsort((steps, chain))
        last = np.append((np.diff(steps[order]) != 0) | (np.diff(chain[order]) != 0), True)
        rows = order[last]
        if not last.all():
            table.notes.append(
                f"{name} repeats, first at {steps[order[~last].min()]:.12g}, as after a restart: the later row for "
                f"each counts, and {np.count_nonzero(~last):,} earlier ones were dropped"
            )
        if (np.diff(rows) < 0).any():
            table.notes.append(f"the rows were put in the order of {name}")
        steps, within = steps[rows], np.diff(chain[rows]) == 0
    intervals = np.diff(steps)[within]
    rounding = 2e-7 * np.abs(steps).max() * (steps % 1).any()  # of times that were float32
    if len(intervals) and np.ptp(intervals) > 2 * EVEN * intervals.max() + rounding:
        moves = f"it moves by {intervals.min():.6g} to {intervals.max():.6g}"
        table.notes.append(f"{name} is uneven ({moves}), so tau_int is counted in rows")
    return rows


def _numbers(table: Table, name: str) -> Floats | None:
    values = np.asarray(table.columns[name])
    return values.astype(float, copy=False) if name not in table.faults and values.dtype.kind in "iuf" else None


class Ordering:
    """Takes a table's labelling columns out of its observables, and turns each of the others into chains."""

    def __init__(self, table: Table, wanted: Collection[str]) -> None:
        self.table, self.labels = table, list(table.index)
        self._rows: Any = slice(None)
        self._lengths: Counts | None = None
        if table.flat and len({len(values) for values in table.columns.values()}) == 1:
            self._arrange(wanted)
        elif len(table.columns) > 1:
            self.labels += [name for name, each in table.columns.items() if is_step_name(name) and self._counts(each)]

    @staticmethod
    def _counts(values: Any) -> bool:
        return _intervals(next(chains_of(values).each())[0])[0] >= MOSTLY

    def _arrange(self, wanted: Collection[str]) -> None:
        table = self.table
        chain = np.zeros(len(next(iter(table.columns.values()))), np.int64)
        if found := _chain_of_rows(table, wanted):
            self.labels.append(found[0])
            self._rows = np.argsort(found[1], kind="stable")
            chain = found[1][self._rows]
            table.notes.append(f"{found[0]} tells the chains apart")
        numbers = {name: _numbers(table, name) for name in table.columns if not (found and name == found[0])}
        series = {name: values[self._rows] for name, values in numbers.items() if values is not None}
        if steps := _step_columns(table, series):
            self.labels += steps
            if skipped := [name for name in steps if name not in wanted]:
                table.notes.append(f"taken as the step or time, and not as an observable: {listed(skipped)}")
            if np.isfinite(series[steps[0]]).all():
                kept = _in_order(table, steps[0], series[steps[0]], chain)
                self._rows, chain = kept if not found else self._rows[kept], chain[kept]
        self._lengths = np.bincount(chain) if found else None

    def chains(self, name: str) -> Chains:
        table = self.table
        if name in table.faults:
            raise ValueError(table.faults[name])
        chains = chains_of(table.columns[name], f"{name!r} in {table.source}")
        if isinstance(self._rows, slice):
            return chains
        joined = chains.joined[:, self._rows]
        return Chains.of(joined, np.array([joined.shape[1]]) if self._lengths is None else self._lengths)
