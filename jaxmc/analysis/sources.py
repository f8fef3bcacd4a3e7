"""From anything that `analyze` takes to its tables. Only this step knows jaxmc's own results."""

import os
from collections.abc import Mapping
from typing import Any

from jaxmc.analysis.imported import READERS, Imported
from jaxmc.readers import datatree, files, memory, nested
from jaxmc.readers.choice import Source
from jaxmc.readers.table import FileTable
from jaxmc.results import stored
from jaxmc.results.result import Result
from jaxmc.results.sweep import Sweep
from jaxmc.storage import result_file


def is_source(item: Any) -> bool:
    """Tell whether this is a file or a table, as opposed to a chain of numbers."""
    return isinstance(item, str | os.PathLike | Mapping | Source) or hasattr(item, "columns")


def _result_table(result: Result, name: str) -> FileTable:
    """Make a table of a result's recorded series, with its verdicts on them and its weights."""
    if not result._series:
        raise ValueError(f"{name} has no series: pass record= (--record) to the run, naming the observables")
    verdicts = {key: result[key]._doubt for key in result._series}
    columns = {key: result.series(key) for key in verdicts}
    table = FileTable(name, columns, flat=False, verdicts=verdicts, quenched=result._quenched)
    if not isinstance(result, Imported):
        return table
    table.aligned, table.periods = False, dict(result._origin.periods)
    if (weights := result._origin.weights) is not None:
        table.weights = str(result._origin.weights_name)
        table.columns[table.weights] = weights.plain()
    return table


def _from_result(result: Result | Sweep, name: str) -> Source:
    if isinstance(result, Result):
        return Source(name, [_result_table(result, name)])
    tables = [_result_table(point, name) for point in result]
    for table, point in zip(tables, result, strict=True):
        table.name = repr(point.model)
    return Source(name, tables, peers=True)


def source_of(item: Any) -> Source:
    """Return the tables in a file, a result, or an object in memory."""
    if isinstance(item, str | os.PathLike):
        item = files.read_file(item)
    if isinstance(item, Source):
        if item.open_result is None:
            return item
        with item.open_result() as stream:
            try:
                return _from_result(result_file.read(stream, item.name, {**stored.READERS, **READERS}), item.name)
            except result_file.OtherKind:
                raise ValueError(
                    f"{item.name} is the result of a study, which has no series: use load or jaxmc show"
                ) from None
    if isinstance(item, Result | Sweep):
        return _from_result(item, "the result")
    if datatree.is_tree(item):
        return datatree.from_tree(item, "the tree")
    if hasattr(item, "columns") and hasattr(item, "index"):
        return Source("the table", [memory.from_frame(item, "the table")])
    if isinstance(item, Mapping):
        return nested.from_nested(item, "the table")
    return Source("the series", [memory.from_array(item, "the series")])
