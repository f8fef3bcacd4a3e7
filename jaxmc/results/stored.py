"""Results to and from the result file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from jaxmc.io import netcdf
from jaxmc.io.target import checked_path, claimed, replace_file
from jaxmc.results.analysis import evidence_of
from jaxmc.results.campaign import campaign_of, tree_of
from jaxmc.results.dataset import Dataset, exponent_variables
from jaxmc.results.described import described, functions_of_means, rebuilt
from jaxmc.results.exponent import DynamicExponent
from jaxmc.results.imported import Imported, Origin
from jaxmc.results.record import Bins, Outline, Record, Run, State
from jaxmc.results.result import Result
from jaxmc.results.simulated import result_of
from jaxmc.results.sweep import Sweep
from jaxmc.stats.chains import Chains

Stored = Result | Sweep | DynamicExponent
AS_THEY_ARE = ("point", "settings", "key", "doubts", "notes", "round_trips", "restart")
PART = 2**24  # entries of a state that are read at once


def _record_tree(record: Record, dataset: Dataset) -> dict[str, Any]:
    run, state = record.run, record.state
    shapes = {name: list(series.shape[2:]) for name, series in record.series.items()}
    return {name: getattr(record, name) for name in AS_THEY_ARE} | {
        "run": vars(run) | {"model": described(run.model), "update": described(run.update)},
        "bins": vars(record.bins),
        "order": record.outline.order,
        "moments": record.outline.moments,
        "series": {name: [dataset.series[name, len(shape)], shape] for name, shape in shapes.items()},
        "state": state and [dataset.states[state.shape, state.dtype], state.dtype.name],
    }


def _imported_tree(result: Imported) -> dict[str, Any]:
    weights = result._origin.weights
    return {
        "origin": vars(result._origin) | {"weights": weights and vars(weights)},
        "series": {name: vars(chains) for name, chains in result._chains.items()},
        "doubts": result._evidence.doubts,
    }


def write(path: Path, found: Stored) -> None:
    """The caller has claimed the path."""
    if isinstance(found, DynamicExponent):
        kept = {"kind": "exponent", "campaign": tree_of(found._campaign)}
        replace_file(path, lambda file: netcdf.write(file, *exponent_variables(found), kept))
        return
    dataset = Dataset(list(found) if isinstance(found, Sweep) else [found])
    dataset.add_states()
    if isinstance(found, Imported):
        tree = {"kind": "analysis", **_imported_tree(found)}
    else:
        points = [[_record_tree(record, dataset) for record in result._records] for result in dataset.results]
        tree = {"kind": "sweep" if isinstance(found, Sweep) else "result", "points": points}
    attributes = {"coordinates": " ".join(dataset.coordinates)}
    replace_file(path, lambda file: netcdf.write(file, dataset.variables, attributes, tree))


def save(path: Any, found: Stored) -> None:
    target = checked_path("path", path)
    with claimed("path", target):
        write(target, found)


def _spins(bits: NDArray[np.uint8], shape: tuple[int, ...]) -> NDArray[np.int8]:
    return 1 - 2 * np.unpackbits(bits, count=int(np.prod(shape))).view(np.int8).reshape(shape)


def _state(variable: Any, dtype: np.dtype[Any], point: int, chains: range) -> State:
    """Ising spins stay packed in memory."""
    shape, parts = variable.shape[2:], []
    for first in chains[:: (count := max(1, PART // int(np.prod(shape))))]:
        plain = variable[point, first : min(first + count, chains.stop)].astype(dtype, copy=False)
        spins = dtype == np.int8 and (np.abs(plain) == 1).all()
        parts.append(partial(_spins, np.packbits(plain < 0), plain.shape) if spins else partial(np.array, plain))
    return State(shape, dtype, parts)


def _record(tree: dict[str, Any], variables: Mapping[str, Any], point: int, first: int) -> Record:
    model, bins = tree["run"]["model"], tree["bins"]
    run = Run(**tree["run"] | {"model": rebuilt(model), "update": rebuilt(tree["run"]["update"])})
    chains, state = range(first, first + run.chains), tree["state"]
    own = point, slice(chains.start, chains.stop), slice(run.steps)
    groups = [{name: tuple(shape) for name, shape in group.items()} for group in bins["groups"]]
    return Record(
        run,
        bins=Bins(groups, bins["histograms"], bins["tiles"]),
        outline=Outline(tree["order"], tree["moments"], functions_of_means(model, tree["settings"]["correlations"])),
        series={name: variables[held][*own, *map(slice, shape)] for name, (held, shape) in tree["series"].items()},
        state=state and _state(variables[state[0]], np.dtype(state[1]), point, chains),
        **{name: tree[name] for name in AS_THEY_ARE},
    )


def _point(trees: Sequence[dict[str, Any]], variables: Mapping[str, Any], point: int) -> Result:
    firsts = np.cumsum([0, *(tree["run"]["chains"] for tree in trees)]).tolist()
    return result_of([_record(tree, variables, point, first) for tree, first in zip(trees, firsts, strict=False)])


def _chains(tree: dict[str, Any]) -> Chains:
    return Chains(tree["values"], tree["lengths"], tuple(tree["shape"]), tree["warmup"])


def _imported(tree: dict[str, Any]) -> Imported:
    kept, series = tree["origin"], {name: _chains(chains) for name, chains in tree["series"].items()}
    weights = kept["weights"] and _chains(kept["weights"])
    origin = Origin(tuple(kept["sources"]), tuple(kept["notes"]), kept["discard"], kept["weights_name"], weights)
    return Imported(origin, series, replace(evidence_of(series, weights), doubts=tree["doubts"]))


def read(source: BinaryIO, name: str) -> Stored:
    with netcdf.reading(source, name) as (tree, variables):
        if tree["kind"] == "analysis":
            return _imported(tree)
        if tree["kind"] == "exponent":
            return DynamicExponent(campaign_of(tree["campaign"]))
        results = [_point(trees, variables, point) for point, trees in enumerate(tree["points"])]
        return Sweep(results) if tree["kind"] == "sweep" else results[0]


def opened(path: Path) -> BinaryIO:
    try:
        return path.open("rb")
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from None


def load(path: Any) -> Stored:
    """Read back the `Result`, `Sweep` or `DynamicExponent` that `out=` or `save` wrote. A run may still be writing it.

    Raises:
        ValueError: The file is missing, truncated, damaged, another program's, or from a newer jaxmc.
    """
    found = checked_path("path", path)
    with opened(found) as source:
        return read(source, str(found))
