"""Nested mappings and JSON. Each series is named by its path, such as `Energy.Mean.real`."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jaxmc.readers.choice import Source
from jaxmc.readers.limits import MAX_DEPTH, require_width, too_deep
from jaxmc.readers.memory import from_items
from jaxmc.readers.steps import is_step_name
from jaxmc.readers.table import FileTable

_ABOVE = re.compile(rb"(?:\s*+(?://|#|```)[^\n]*+\n)*+")  # comments, or the fence of Markdown
_JSON = re.compile(_ABOVE.pattern + rb'\s*+(?:(?:\[\s*+)*+\{\s*+"|(?:\[\s*+){%d})' % MAX_DEPTH)


def _is_records(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0 and all(isinstance(item, Mapping) for item in value)


def _leaves(value: Any, path: str, depth: int, source: str) -> Iterator[tuple[str, Any]]:
    """Yield each value that is not a mapping, with its path."""
    if depth > MAX_DEPTH:
        raise too_deep(source)
    if isinstance(value, Mapping):
        require_width(len(value), source)
        for key, item in value.items():
            yield from _leaves(item, f"{path}.{key}" if path else str(key), depth + 1, source)
    elif _is_records(value):
        yield from _transposed([dict(_leaves(item, path, depth + 1, source)) for item in value], source).items()
    else:
        inner = value
        while isinstance(inner, list | tuple) and inner:
            inner, depth = inner[0], depth + 1
            if depth > MAX_DEPTH:
                raise too_deep(source)
        yield path, value


def _transposed(records: Sequence[Mapping[str, Any]], source: str) -> dict[str, list[Any]]:
    """Turn a list of records into columns. Records that have a step are rows, so a list in them is one array value."""
    columns: dict[str, list[Any]] = {}
    for record in records:
        for name, value in record.items():
            columns.setdefault(name, []).append(value)
        require_width(len(columns), source)
    if any(is_step_name(name) and not isinstance(values[0], list) for name, values in columns.items()):
        return {name: [values] if isinstance(values[0], list) else values for name, values in columns.items()}
    return columns


def _is_sequence(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str) and getattr(value, "ndim", None) != 0


def _extent(values: Any) -> tuple[int, ...]:
    """Return the chains and the steps of a series, as far as its first chain shows them."""
    if not _is_sequence(values):
        return ()
    first: Any = next(iter(values), None)
    return (len(values), len(first)) if _is_sequence(first) else (1, len(values))


def from_nested(document: Any, source: str) -> Source:
    """Read a mapping or a list of records. If it is nested, series of different lengths make different tables."""
    require_width(len(document) if isinstance(document, Mapping) else 0, source)
    if isinstance(document, Mapping) and not any(isinstance(v, Mapping) or _is_records(v) for v in document.values()):
        leaves = [leaf for name, value in document.items() for leaf in _leaves(value, str(name), 1, source)]
        return Source(source, [from_items(leaves, source)])
    by_extent: dict[tuple[int, ...], list[tuple[str, Any]]] = {}
    for count, (path, values) in enumerate(_leaves(document, "", 0, source), 1):
        require_width(count, source)
        by_extent.setdefault(_extent(values), []).append((path, values))
    single = by_extent.pop((), [])
    tables = [from_items(leaves, source) for leaves in by_extent.values()]
    tables = [table for table in tables if table.columns] or [FileTable(source)]
    notes = from_items(single, source).notes
    for table in tables:
        table.notes += notes
    return Source(source, tables)


def _from_run(document: Mapping[str, Any], source: str) -> FileTable:
    """Read the series in what `jaxmc run --json` prints, with the run's verdicts on them."""
    if not isinstance(series := document.get("series"), Mapping) or not series:
        raise ValueError(f"{source} is a result without series: run again with --record, naming the observables")
    table = from_items(_leaves(series, "", 1, source), source)
    parameters = document.get("parameters")
    table.quenched = isinstance(parameters, Mapping) and bool(parameters.get("disorder"))
    for name in table.columns:
        if isinstance(observable := document["observables"].get(name), Mapping):
            table.verdicts[name] = observable.get("reason", "")
    return table


def _is_run(document: Any) -> bool:
    observables = document.get("observables") if isinstance(document, Mapping) else None
    return isinstance(observables, Mapping) and ("series" in document or "reliable" in document)


def is_json(data: bytes) -> bool:
    return bool(_JSON.match(data))


def _parsed(data: bytes, notes: list[str]) -> Any:
    """Parse one document, or a document on each line, of which a running job may have left the last unfinished."""
    try:
        return json.loads(data)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        *lines, last = data.split(b"\n")
        try:
            records = [json.loads(line) for line in lines if line.strip()]
        except ValueError:
            raise error from None
        if not records:
            raise
    try:
        return [*records, json.loads(last)] if last.strip() else records
    except ValueError:
        notes.append(f"line {len(lines) + 1} is cut short, and was dropped")
        return records


def read_json(data: bytes, source: str, notes: list[str]) -> Source:
    """Read JSON: any nested data, or what `jaxmc run` or `jaxmc sweep` prints."""
    if (above := _ABOVE.match(data)) and above.end():
        data = b"\n" * above[0].count(b"\n") + data[above.end() :].rstrip().removesuffix(b"```")
    try:
        document = _parsed(data, notes)
    except RecursionError:
        raise too_deep(source) from None
    except ValueError as error:
        raise ValueError(f"{source} begins like JSON, but is not: {error}") from None
    points = document.get("points") if isinstance(document, Mapping) else document
    runs = points if isinstance(points, list) and points and all(map(_is_run, points)) else [document]
    if _is_run(runs[0]):
        return Source(source, [_from_run(run, source) for run in runs], peers=True)
    return from_nested(document, source)
