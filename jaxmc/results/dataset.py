"""Results as the variables that xarray shows, in a file or in memory."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmc.io.netcdf import GROUP, Index, Variable, versions
from jaxmc.printing import printable
from jaxmc.results.frames import FIELDS, facts_of, field_name, free

if TYPE_CHECKING:
    from jaxmc.results.exponent import DynamicExponent
    from jaxmc.results.result import Result

DIMENSIONS = ("point", "chain", "step", "bin")
ENDINGS = (*FIELDS, "chain_means", "bins", "bin_size", "series", *(f"axis{i}" for i in range(8)))
TYPES = {"dof": np.int64, "reliable": bool, "reason": str}
LONGEST_NAME = 200  # bytes; netCDF allows 256


def _allowed(name: str) -> str:
    name = re.sub(r"\W", "_", name).encode()[:LONGEST_NAME].decode(errors="ignore")
    return name if name[:1].isalnum() else f"x{name}"


def _place(point: int, array: Any, first: int = 0) -> tuple[Index, Any]:
    """An array in the corner of a point's share of a variable, from `first` along its first axis."""
    starts = (first, *[0] * np.ndim(array))
    return (point, *(slice(start, start + size) for start, size in zip(starts, np.shape(array), strict=False))), array


def _fact(values: list[Any]) -> Variable:
    given = [value for value in values if value is not None]
    dtype: Any = str
    if all(isinstance(value, float) or (isinstance(value, int) and abs(value) < 2**53) for value in given):
        dtype = float if len(given) < len(values) else np.result_type(*{type(value) for value in given})
        dtype = bool if dtype == np.bool_ else dtype
    cells = [printable(str(value)) if dtype is str else value for value in values]
    return Variable({"point": len(values)}, dtype, [((i,), cells[i]) for i, v in enumerate(values) if v is not None])


def exponent_variables(found: "DynamicExponent") -> tuple[dict[str, Variable], dict[str, Any]]:
    """Its points and its fits, and z among the global attributes."""
    points = found._facts() | {found._name: found._values.mean, f"{found._name}_error": found._values.error}
    fits = {f"fit_{name}": [vars(fit)[name] for fit in found.fits] for fit in found.fits[:1] for name in vars(fit)}
    variables = {}
    for dimension, columns in ("point", points), ("fit", fits):
        for name, values in columns.items():
            if len(values):
                variables[name] = replace(_fact(np.asarray(values).tolist()), dimensions={dimension: len(values)})
    texts = {"model": repr(found.model), "update": repr(found.update), "fitted": found.fitted, "seed": str(found.seed)}
    attributes = {name: printable(text) for name, text in (texts | {"z_reason": found.z.reason}).items()}
    return variables, attributes | {"z": found.z.mean, "z_error": found.z.error, "z_reliable": int(found.reliable)}


@dataclass
class Dataset:
    """Names that netCDF forbids, or that clash, are changed. The attribute `long_name` has the original."""

    results: Sequence["Result"]
    variables: dict[str, Variable] = field(default_factory=dict)
    coordinates: list[str] = field(default_factory=list)
    series: dict[tuple[str, int], str] = field(default_factory=dict)  # the variable of each name and rank
    states: dict[tuple[Any, ...], str] = field(default_factory=dict)  # the variable of each shape and type

    def __post_init__(self) -> None:
        self._sizes = {"point": len(self.results), "chain": max(result.chains for result in self.results)}
        self._taken = {*DIMENSIONS, GROUP}
        facts = [facts_of(result) for result in self.results]
        for name in dict.fromkeys(name for row in facts for name in row):
            self.coordinates.append(self._name(name))
            self.variables[self.coordinates[-1]] = _fact([row.get(name) for row in facts])
        having: dict[tuple[str, int], dict[int, Result]] = {}
        for point, result in enumerate(self.results):
            for name, estimate in result.items():
                having.setdefault((name, np.ndim(estimate.mean)), {})[point] = result
        self._sizes["step"] = max(result.steps for result in self.results)
        self._sizes["bin"] = max((len(r._bins(name)) for r in self.results for name in r._plain), default=0)
        for (name, _), results in having.items():
            self._add_observable(name, results)

    def _name(self, wanted: str, endings: Sequence[str] = ("mean",)) -> str:
        name = free(_allowed(wanted), self._taken, endings)
        self._taken |= {field_name(name, ending) for ending in endings}
        return name

    def _add_observable(self, name: str, results: Mapping[int, "Result"]) -> None:
        base = self._name(name, ENDINGS)
        shape = np.max([np.shape(result[name].mean) for result in results.values()], 0).tolist()
        axes = {f"{base}_axis{i}": size for i, size in enumerate(shape)}

        def add(ending: str, dimensions: str, parts: list[tuple[Index, Any]], large: bool = False) -> None:
            sizes = {each: self._sizes[each] for each in dimensions.split()} | axes
            text = {"long_name": printable(name + f", {ending}" * (ending != "mean"))}
            if parts:
                self.variables[field_name(base, ending)] = Variable(sizes, TYPES.get(ending, float), parts, text, large)

        for each in FIELDS:
            add(each, "point", [_place(i, getattr(result[name], each)) for i, result in results.items()])
        measured = {i: result for i, result in results.items() if result.steps}
        add("chain_means", "point chain", [_place(i, result.chain_means(name)) for i, result in measured.items()])
        binned = {i: result for i, result in measured.items() if name in result._plain and len(result._bins(name))}
        add("bins", "point chain bin", [_place(i, r._bins(name).swapaxes(0, 1)) for i, r in binned.items()])
        if binned:
            sizes: Any = [((i,), result._column(name).summary.bin_size) for i, result in binned.items()]
            self.variables[f"{base}_bin_size"] = Variable({"point": len(self.results)}, np.int64, sizes)
        series = [_place(i, *part) for i, result in measured.items() for part in result._series_parts(name)]
        add("series", "point chain step", series, large=True)
        self.series[name, len(shape)] = f"{base}_series"

    def add_states(self) -> None:
        kinds = {(r.state.shape, r.state.dtype): 0 for result in self.results for r in result._records if r.state}
        for shape, dtype in kinds:
            ending = f"_{'x'.join(map(str, shape)) or dtype.name}" if len(kinds) > 1 else ""
            name = self.states[shape, dtype] = self._name(f"state{ending}", ENDINGS)
            sizes = {each: self._sizes[each] for each in ("point", "chain")}
            sizes |= {f"{name}_axis{i}": size for i, size in enumerate(shape)}
            stored = np.int8 if dtype == np.bool_ else dtype if dtype.kind in "iu" or dtype.itemsize > 2 else np.float32
            self.variables[name] = Variable(sizes, stored, self._state_parts(shape, dtype, stored), large=True)

    def _state_parts(self, shape: tuple[int, ...], dtype: Any, stored: Any) -> Iterator[tuple[Index, Any]]:
        for point, result in enumerate(self.results):
            first = 0
            for state in (record.state for record in result._records):
                for unpack in state.parts if state and (state.shape, state.dtype) == (shape, dtype) else ():
                    configurations = unpack().astype(stored, copy=False)
                    yield _place(point, configurations, first)
                    first += len(configurations)

    def to_xarray(self) -> Any:
        import xarray

        variables = {name: (tuple(v.dimensions), v.values(), dict(v.attributes)) for name, v in self.variables.items()}
        return xarray.Dataset(variables, attrs=versions()).set_coords(self.coordinates)
