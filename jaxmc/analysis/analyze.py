"""`analyze`: from anybody's tables to a `Result`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmc.analysis.imported import Imported, Origin, evidence_of
from jaxmc.analysis.sources import is_source, source_of
from jaxmc.readers.choice import choose
from jaxmc.readers.selection import Selection, select
from jaxmc.readers.table import FileTable, listed
from jaxmc.results.result import Result
from jaxmc.stats.series.chains import Chains, one_after_another, require_room
from jaxmc.stats.series.circular import about_circular_mean, has_direction
from jaxmc.stats.series.discard import checked_discard, chosen_discard
from jaxmc.stats.series.weights import weights_for
from jaxmc.stats.verdict.doubt import Doubt, Kind, serious, stated
from jaxmc.stats.verdict.stored_doubts import read_doubts

CURED_BY_DISCARD = (Kind.SHORT_WARMUP, Kind.UNPROVEN_WARMUP)

Periods = Mapping[str, tuple[float, float]]


def _names(argument: str, given: Any) -> list[str] | None:
    if given is None:
        return None
    names = [given] if isinstance(given, str | int) else given
    if not hasattr(names, "__iter__"):
        raise TypeError(f"{argument} must be a name or a list of names, not {given!r}")
    return list(dict.fromkeys(map(str, names)))


def _checked_table(table: Any) -> int | str | None:
    if isinstance(table, bool) or not isinstance(table, int | np.integer | str | None):
        raise TypeError(f"table must be the number or the name of a table, not {table!r}")
    return int(table) if isinstance(table, np.integer) else table


def _inputs(data: Any) -> list[Any]:
    """Return the files or tables that `data` lists, or else `data` as the only one."""
    if not hasattr(data, "__len__") and hasattr(data, "__iter__"):
        data = list(data)
    return list(data) if isinstance(data, list | tuple) and any(map(is_source, data[:1])) else [data]


def _pooled(tables: Sequence[FileTable], parts: Sequence[Selection]) -> dict[str, Chains]:
    """Join each series from several tables as its chains. It is copied, unless nobody else holds it."""

    def shapes(part: Selection) -> set[tuple[str, tuple[int, ...]]]:
        return {(part.columns[name], chains.shape) for name, chains in part.series.items()}

    for table, part in zip(tables[1:], parts[1:], strict=True):
        if differing := sorted({column for column, _ in shapes(parts[0]) ^ shapes(part)}):
            raise ValueError(
                f"{tables[0].source} and {table.source} are taken as chains of one run, but differ in "
                f"{listed(map(repr, differing))}: choose the columns that they share"
            )
    require_room(sum(chains.values.size for part in parts for chains in part.series.values()), "the input")
    if len(tables) == 1 and tables[0].private:
        return parts[0].series
    names = dict.fromkeys(name for part in parts for name in part.series)
    return {name: one_after_another([part.series[name] for part in parts if name in part.series]) for name in names}


def _pooled_weights(parts: Sequence[Selection], series: Mapping[str, Chains], name: str | None) -> Chains | None:
    if not (columns := [part.weights for part in parts if part.weights is not None]):
        return None
    weights = one_after_another(columns)
    for chains in {chains.lengths.tobytes(): chains for chains in series.values()}.values():
        weights_for(chains, weights, f"the column {name!r}")
    return weights


def _linear(series: Mapping[str, Chains], periods: Periods, weights: Chains | None) -> dict[str, Chains]:
    """Replace each periodic series by one whose plain mean is its circular mean."""
    return {
        name: about_circular_mean(chains, *periods[name], weights) if name in periods else chains
        for name, chains in series.items()
    }


def _discard(discard: Any, dropped: int, series: Mapping[str, Chains]) -> int:
    """Return the rows to drop from each chain. A given count includes the warm-up that the reader has `dropped`."""
    if (given := checked_discard(discard)) is not None:
        return max(given - dropped, 0)
    alike: dict[bytes, list[Chains]] = {}
    for chains in series.values():
        alike.setdefault(chains.lengths.tobytes(), []).append(chains)
    needed = max(chosen_discard(discard, observables) for observables in alike.values())
    return min(needed, *(int(observables[0].lengths.max()) // 2 for observables in alike.values()))


def _divergences(parts: Sequence[Selection], discard: int) -> Doubt | None:
    """Return a doubt if the sampler has flagged any of the kept transitions as divergent."""
    flags = [chains.after(discard) for part in parts for chains in part.divergent if chains.lengths.max() > discard]
    if not (count := sum(np.count_nonzero(chains.values) for chains in flags)):
        return None
    return Doubt(Kind.DIVERGENT, count=count, transitions=sum(chains.total for chains in flags))


def _inherited(tables: Sequence[FileTable], names: Sequence[str], discard: int) -> tuple[dict[str, Doubt | None], bool]:
    """Return what jaxmc's own runs hold against each series, and whether they showed that the start is forgotten."""
    doubts = {name: serious([serious(read_doubts(table.verdicts.get(name))) for table in tables]) for name in names}
    in_equilibrium = all(table.verdicts for table in tables) and not any(doubts.values())
    return {name: serious(doubt, CURED_BY_DISCARD if discard else ()) for name, doubt in doubts.items()}, in_equilibrium


def _notes(
    tables: Sequence[FileTable], series: Mapping[str, Chains], periods: Periods, discard: int
) -> tuple[str, ...]:
    notes = [f"{table.source}: {note}" if len(tables) > 1 else note for table in tables for note in table.notes]
    if lost := max(np.count_nonzero(chains.lengths <= discard) for chains in series.values()):
        notes.append(f"{lost:,} chains are no longer than discard, so nothing of them is left")
    if periods:
        notes.append(f"these are declared periodic, so their means are circular means: {listed(periods)}")
    return tuple(notes)


def _result(
    tables: Sequence[FileTable], parts: Sequence[Selection], discard: Any, weights_name: str | None
) -> Imported:
    series = _pooled(tables, parts)
    weights = _pooled_weights(parts, series, weights_name)
    periods = {
        name: table.periods[column]
        for table, part in zip(tables, parts, strict=True)
        for name, column in part.columns.items()
        if column in table.periods
    }
    dropped = min(table.warmup for table in tables)
    steps = _discard(discard, dropped, _linear(series, periods, None))
    notes = _notes(tables, series, periods, steps)
    doubts, in_equilibrium = _inherited(tables, list(series), steps)
    shared = _divergences(parts, steps) or serious([stated(part.doubt) for part in parts])

    weights = weights and weights.after(steps)
    series = {
        name: replace(chains, warmup=np.inf if in_equilibrium else 0).after(steps) for name, chains in series.items()
    }
    angles = {name: series[name].values for name in periods}
    series = _linear(series, periods, weights)
    evidence = evidence_of(series, weights)
    aimless = [name for name in periods if not has_direction(evidence.estimate(name).error, *periods[name])]
    doubts = {name: doubt or shared for name, doubt in doubts.items()}
    doubts |= dict.fromkeys(aimless, Doubt(Kind.NO_DIRECTION))
    sources, quenched = tuple(table.source for table in tables), any(table.quenched for table in tables)
    origin = Origin(sources, notes, dropped + steps, weights_name, weights, periods, angles, quenched)
    return Imported(origin, series, replace(evidence, doubts=doubts))


def analyze(
    table_or_paths: Any,
    *,
    columns: Any = None,
    discard: Any = 0,
    weights: str | None = None,
    table: int | str | None = None,
    by: Any = None,
) -> Result:
    """Estimate and judge every column of a table.

    Args:
        table_or_paths: A path ("-" for standard input), a mapping of series, a DataFrame, an xarray Dataset or
            DataTree, a `Result` with recorded series or an array. A list of paths or tables is a list of chains.
        columns: The names of the observables. By default, all columns of numbers but the step and the labels.
        discard: Rows to drop from the start of each chain, or "auto" for one count that serves all observables.
        weights: The name of a column of weights or multiplicities.
        table: Which of several tables in a file to read: its number (from 1, or -1 for the last), its name, or the
            name of one of its columns.
        by: The column, or the columns, whose values tell apart series that are analysed separately. With "" the rows
            are one series as they stand, whatever their steps do.

    Raises:
        ValueError, TypeError: A file cannot be read, a cell is no finite number, or an argument is bad.
    """
    names, which = _names("columns", columns), _checked_table(table)
    if names == []:
        raise ValueError("columns must name at least one column, or be None for all")
    if weights is not None and not isinstance(weights, str):
        raise TypeError(f"weights must be the name of a column, not {type(weights).__name__}")
    labels = _names("by", by)
    labels = labels and [label for label in labels if label]
    checked_discard(discard)
    tables = [choose(source_of(item), which, names) for item in _inputs(table_or_paths)]
    weights = tables[0].weights if weights is None else weights
    return _result(tables, [select(each, names, weights, labels) for each in tables], discard, weights)
