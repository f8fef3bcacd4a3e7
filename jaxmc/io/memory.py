"""Tables that are in memory already: arrays, mappings, DataFrames and xarray Datasets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmc.io.table import Table, listed

VALUE = "value"  # the name of a series that has none


def _is_text(values: Any) -> bool:
    """Text, dates and the like. Numbers among them make it a damaged column of numbers instead."""
    first = values[0] if isinstance(values, list | tuple) and values else None
    kind = getattr(getattr(values, "dtype", None), "kind", "U" if isinstance(first, str) else "f")
    if kind == "O" or isinstance(values, list | tuple):
        items = np.asarray(values, object).ravel() if kind == "O" else values
        numbers = (isinstance(item, int | float | np.number | np.ndarray | list) and item == item for item in items)
        return kind in "OU" and not any(np.any(number) for number in numbers)
    return kind in "USMm"


def _axes(values: Any) -> int:
    if isinstance(values, list | tuple):
        return 1 + (np.ndim(values[0]) if values else 0)
    return np.ndim(values)


def _of_items(items: Any, source: str) -> Table:
    table, single = Table(source), []
    for name, values in items:
        if _axes(values) == 0:
            single.append(name)
        elif _is_text(values):
            table.text[table.unused(str(name))] = np.asarray(values)
        else:
            table.add(name, values)
            table.flat &= _axes(values) == 1
    if single:
        table.notes.append(f"single values are no series, and were left out: {listed(single)}")
    return table


def from_mapping(mapping: Mapping[Any, Any], source: str) -> Table:
    return _of_items(mapping.items(), source)


def from_array(array: Any, source: str) -> Table:
    if names := getattr(getattr(array, "dtype", None), "names", None):
        return _of_items(((name, array[name]) for name in names), source)
    name = getattr(array, "name", None)
    return Table(source, {VALUE if name is None else str(name): array}, flat=False)


def from_frame(frame: Any, source: str) -> Table:
    """A named index counts as columns, so that it can give the steps and the chains."""
    levels = [(name, frame.index.get_level_values(i)) for i, name in enumerate(frame.index.names) if name is not None]
    levels = [(name, values) for name, values in levels if name not in frame.columns]
    table = _of_items([*levels, *frame.items()], source)
    table.index = [str(name) for name, _ in levels]
    return table


def from_run(document: Mapping[str, Any], source: str) -> Table:
    """What `jaxmc run --json` prints."""
    if not isinstance(series := document.get("series"), Mapping) or not series:
        raise ValueError(f"{source} is a result without series: run again with --record, naming the observables")
    table = from_mapping(series, source)
    observables = document["observables"]
    for name in table.columns if isinstance(observables, Mapping) else ():
        if isinstance(observables.get(name), Mapping):
            table.verdicts[name] = observables[name].get("reason", "")
    return table


def in_memory(data: Any) -> Table:
    if hasattr(data, "columns") and hasattr(data, "index"):
        return from_frame(data, "the table")
    return from_mapping(data, "the table") if isinstance(data, Mapping) else from_array(data, "the series")
