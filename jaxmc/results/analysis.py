"""`analyze`: from anybody's tables to a `Result`."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmc.arguments import listing
from jaxmc.io import files, memory
from jaxmc.io.ordering import Ordering
from jaxmc.io.table import Table, listed
from jaxmc.results.evidence import Evidence
from jaxmc.results.imported import Imported, Origin
from jaxmc.results.result import Result
from jaxmc.stats.chains import Chains, one_after_another, require_alike, require_room, side_by_side
from jaxmc.stats.discard import checked_discard, chosen_discard
from jaxmc.stats.examine import examine
from jaxmc.stats.summary import Column, columns_of
from jaxmc.stats.verdict import Judged, serious
from jaxmc.stats.weights import weights_for

BATCH = 2**20  # values of small columns that are examined at once
SHORT_WARMUP = "the warm-up"  # how the reasons begin that discarding can cure


def _is_table(item: Any) -> bool:
    return isinstance(item, str | os.PathLike | Mapping | Table) or hasattr(item, "columns")


def _table(item: Any) -> Table:
    if isinstance(item, Table):
        return item
    if isinstance(item, str | os.PathLike):
        return files.read_file(item)
    if not isinstance(item, Result):
        return memory.in_memory(item)
    if not item._series:
        raise ValueError("this result has no series: pass record= to simulate, naming the observables")
    columns = {name: item.series(name) for name in item._series}
    return Table("the result", columns, flat=False, verdicts={name: item[name].reason for name in columns})


def _names(columns: Any) -> list[str] | None:
    if columns is None:
        return None
    names = [columns] if isinstance(columns, str | int) else columns
    if not hasattr(names, "__iter__"):
        raise TypeError(f"columns must be a name or a list of names, not {columns!r}")
    if not (names := list(dict.fromkeys(map(str, names)))):
        raise ValueError("columns must name at least one column, or be None for all")
    return names


def _resolved(names: list[str], table: Table) -> list[str]:
    """A name that is no column may be several, joined by commas as on the command line."""
    split = [[name] if name in table.columns | table.text else map(str.strip, name.split(",")) for name in names]
    return list(dict.fromkeys(name for parts in split for name in parts))


def _require(table: Table, name: str, argument: str) -> None:
    if name in table.text:
        raise ValueError(f"{argument}: {name!r} in {table.source} holds no numbers")
    if name not in table.columns:
        raise ValueError(f"{argument}: {table.source} has no column {name!r}, only {listing(name, table.columns)}")


def _series(table: Table, names: list[str] | None, weights: str | None) -> dict[str, Chains]:
    """The observables, and the weights among them."""
    wanted = names and _resolved(names, table)
    extra = [] if weights is None else [weights]
    for name, argument in [*((name, "columns") for name in wanted or ()), *((name, "weights") for name in extra)]:
        _require(table, name, argument)
    ordering = Ordering(table, [*(wanted or ()), *extra])
    chosen = wanted or [name for name in table.columns if name not in ordering.labels and name != weights]
    if not chosen:
        raise ValueError(f"{table.source} has no column of numbers to analyse")
    if not wanted and (text := [name for name in table.text if name not in ordering.labels]):
        table.notes.append(f"these columns hold no numbers, and were left out: {listed(text)}")
    found = {name: ordering.chains(name) for name in (*chosen, *extra)}
    try:
        require_alike({repr(name): chains for name, chains in found.items()})
    except ValueError as error:
        raise ValueError(f"in {table.source} {error}: choose columns that were measured together") from None
    return found


def _pooled(tables: Sequence[Table], parts: Sequence[dict[str, Chains]]) -> dict[str, Chains]:
    """Several tables are several chains. The series are copies, unless nobody else holds them."""
    for table, part in zip(tables[1:], parts[1:], strict=True):
        differing = sorted(parts[0].keys() ^ part.keys()) or [n for n in part if part[n].shape != parts[0][n].shape]
        if differing:
            raise ValueError(
                f"{tables[0].source} and {table.source} are taken as chains of one run, but differ in "
                f"{listed(map(repr, differing))}: choose the columns that they share"
            )
    require_room(sum(chains.values.size for part in parts for chains in part.values()), "the input")
    if len(tables) == 1 and tables[0].private:
        return parts[0]
    return {name: one_after_another([part[name] for part in parts]) for name in parts[0]}


def _batches(series: Mapping[str, Chains]) -> Iterator[dict[str, Chains]]:
    batch: dict[str, Chains] = {}
    size = 0
    for name, chains in series.items():
        if batch and size + chains.values.size > BATCH:
            yield batch
            batch, size = {}, 0
        batch[name], size = chains, size + chains.values.size
    yield batch


def evidence_of(series: Mapping[str, Chains], weights: Chains | None) -> Evidence:
    columns: dict[str, Column] = {}
    verdicts: dict[str, Judged] = {}
    for batch in _batches(series):
        sizes = [len(chains.values) for chains in batch.values()]
        judged = examine(side_by_side(list(batch.values())), weights, tests=np.repeat(sizes, sizes))
        columns |= columns_of(judged.summary, {name: chains.shape for name, chains in batch.items()})
        verdicts |= dict.fromkeys(batch, judged)
    return Evidence(columns, verdicts)


def _known(tables: Sequence[Table], names: Sequence[str], discard: int) -> tuple[dict[str, str], bool]:
    """What our own runs hold against each series, and whether they showed that the start is forgotten."""
    reasons = {name: serious([serious(table.verdicts.get(name, "")) for table in tables]) for name in names}
    settled = all(table.verdicts for table in tables) and not any(reasons.values())
    cured = [name for name, reason in reasons.items() if discard and reason.startswith(SHORT_WARMUP)]
    return reasons | dict.fromkeys(cured, ""), settled


def analyze(table_or_paths: Any, *, columns: Any = None, discard: Any = 0, weights: str | None = None) -> Result:
    """Estimate and judge every column of a table.

    Args:
        table_or_paths: A path ("-" for standard input), a mapping of series, a DataFrame, an xarray Dataset, a
            `Result` with recorded series or an array. A list of paths or tables is a list of chains.
        columns: The names of the observables. By default, all columns of numbers but the step and the chain.
        discard: Rows to drop from the start of each chain, or "auto" for one count that serves all observables.
        weights: The name of a column of weights or multiplicities.

    Raises:
        ValueError, TypeError: A file cannot be read, a cell is no finite number, or an argument is bad.
    """
    names = _names(columns)
    if weights is not None and not isinstance(weights, str):
        raise TypeError(f"weights must be the name of a column, not {type(weights).__name__}")
    checked_discard(discard)
    if not hasattr(table_or_paths, "__len__") and hasattr(table_or_paths, "__iter__"):
        table_or_paths = list(table_or_paths)
    several = isinstance(table_or_paths, list | tuple) and any(map(_is_table, table_or_paths[:1]))
    tables = [_table(item) for item in (table_or_paths if several else [table_or_paths])]
    series = _pooled(tables, [_series(table, names, weights) for table in tables])
    one = next(iter(series.values()))
    weighting = weights_for(one, series[weights], f"the column {weights!r}") if weights is not None else None
    if weights is not None and weights not in _resolved(names or [], tables[0]):
        del series[weights]

    steps = chosen_discard(discard, list(series.values()))
    weighting = weighting and weighting.after(steps)
    doubts, settled = _known(tables, list(series), steps)
    series = {name: replace(chains, warmup=np.inf if settled else 0).after(steps) for name, chains in series.items()}
    notes = [f"{table.source}: {note}" if len(tables) > 1 else note for table in tables for note in table.notes]
    if lost := np.count_nonzero(one.lengths <= steps):
        notes.append(f"{lost:,} chains are no longer than discard, so nothing of them is left")
    origin = Origin(tuple(table.source for table in tables), tuple(notes), steps, weights, weighting)
    return Imported(origin, series, replace(evidence_of(series, weighting), doubts=doubts))
