"""Anybody's series, checked and in one form."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmc.stats.streaming.accumulator import Floats

MAX_VALUES = 250_000_000  # 2 GB in float64; an analysis needs up to three times that
BATCH_VALUES, BATCH_REPLICAS = 2**20, 512  # analysed at once; they bound the memory, however many replicas there are
CHAIN_NAMES = ("chain", "chains", ".chain", "chain__", "chain_id", "replica", "walker")  # of a column or a dimension
STEP_DIMENSIONS = ("draw", "step", "steps", "time", "sample", "iteration", "sweep")

Counts = NDArray[np.int64]


def require_room(values: int, name: str) -> None:
    """Raise a `ValueError` if so many values are too many to analyse in memory."""
    if values > MAX_VALUES:
        raise ValueError(
            f"{name} holds {values:,} values, and the limit is {MAX_VALUES:,}: "
            "take fewer columns, average neighbouring steps first, or stream them through a Binner"
        )


@dataclass(frozen=True, eq=False)
class Chains:
    """The chains of one observable. It may share memory with the user's array, so nothing writes to it."""

    values: Floats  # (components, chains, steps); chains of unequal length are joined end to end, as one
    lengths: Counts
    shape: tuple[int, ...] = ()  # of the observable
    warmup: float = 0  # steps known to have gone before; infinite if the start is known to be forgotten

    @classmethod
    def of(cls, joined: Floats, lengths: Counts, shape: tuple[int, ...] = (), warmup: float = 0) -> "Chains":
        """Make chains from (components, values), in which they lie end to end."""
        return cls(joined.reshape(len(joined), 1 if np.ptp(lengths) else len(lengths), -1), lengths, shape, warmup)

    @property
    def ragged(self) -> bool:
        """Whether the chains differ in length."""
        return bool(self.values.shape[1] != len(self.lengths))

    @property
    def total(self) -> int:
        return math.prod(self.values.shape[1:])

    @property
    def starts(self) -> Counts:
        return np.cumsum(self.lengths) - self.lengths

    @property
    def joined(self) -> Floats:
        """The values of all chains end to end, as (components, values)."""
        return self.values.reshape(len(self.values), -1)

    def each(self) -> Iterator[Floats]:
        """Iterate over the chains, each as (components, steps)."""
        return iter(np.split(self.joined, self.starts[1:], 1) if self.ragged else self.values.swapaxes(0, 1))

    def positions(self) -> Counts:
        """Return the step of each joined value within its chain."""
        return np.arange(self.total) - np.repeat(self.starts, self.lengths)

    def after(self, discard: int) -> "Chains":
        """Drop the first steps of each chain. A chain that is no longer than that goes altogether."""
        if discard >= self.lengths.max():
            raise ValueError(f"discard={discard:,} leaves nothing of chains of {self.lengths.max():,} steps")
        lengths, warmup = self.lengths[self.lengths > discard] - discard, self.warmup + discard
        if self.ragged and discard:
            return Chains.of(self.joined[:, self.positions() >= discard], lengths, self.shape, warmup)
        return replace(self, values=self.values[..., discard:], lengths=lengths, warmup=warmup)

    def first(self, steps: int) -> tuple["Chains", Counts]:
        """Return the first steps of the chains that have so many, and the indices of those chains."""
        which = np.flatnonzero(self.lengths >= steps)
        if self.ragged:
            values = self.joined[:, self.starts[which, None] + np.arange(steps)]
        else:
            values = self.values[..., :steps]
        return Chains(values, np.full(len(which), steps), self.shape), which

    def common_lengths(self) -> list[int]:
        """Return lengths for `first` that together cover over half of every chain, by falling number of values."""
        ordered, covered = np.sort(self.lengths), {}
        at = 0
        while at < len(ordered):
            covered[int(ordered[at])] = ordered[at] * (len(ordered) - at)
            at = int(np.searchsorted(ordered, 2 * ordered[at]))
        return sorted(covered, key=lambda steps: -covered[steps])

    def component(self, index: int) -> "Chains":
        return Chains(self.values[index : index + 1], self.lengths, (), self.warmup)

    def apart(self, some: slice, steps: int | None = None) -> "Chains":
        """Return `some` of these equal chains as replicas: one chain, whose rows are each component of each in turn.

        Whatever treats components apart then analyses each replica alone. `shape` stays that of one replica.
        """
        values = self.values[:, some, :steps]
        return replace(self, values=values.reshape(-1, 1, values.shape[2]), lengths=np.array(values.shape[2:]))

    def plain(self) -> Any:
        """Return a read-only (chains, steps, ...) for users, or a list of (steps, ...) where the lengths differ."""
        values = self.values.view()
        values.flags.writeable = False
        array = np.moveaxis(values, 0, -1).reshape(*values.shape[1:], *self.shape)
        return np.split(array[0], self.starts[1:]) if self.ragged else array


def batches(replicas: int, values: int) -> list[slice]:
    """Cut replicas of so many values each into the batches that are analysed at once."""
    size = max(1, min(BATCH_VALUES // values, BATCH_REPLICAS))
    return [slice(first, min(first + size, replicas)) for first in range(0, replicas, size)]


def side_by_side(parts: Sequence[Chains]) -> Chains:
    """Join several observables of the same chains as the components of one."""
    values = parts[0].values if len(parts) == 1 else np.concatenate([part.values for part in parts])
    return Chains(values, parts[0].lengths, (len(values),), parts[0].warmup)


def one_after_another(parts: Sequence[Chains]) -> Chains:
    """Copy several sets of chains of one observable into a single set."""
    joined = np.concatenate([part.joined for part in parts], 1)
    return Chains.of(joined, np.concatenate([part.lengths for part in parts]), parts[0].shape)


def _by_dimensions(series: Any) -> Any:
    """Put an xarray variable's chains first and its steps next, as far as their names say which they are."""
    chain = [dim for dim in series.dims if str(dim).lower() in CHAIN_NAMES][:1]
    step = [dim for dim in series.dims if str(dim).lower() in STEP_DIMENSIONS][:1]
    ordered = np.asarray(series.transpose(*chain, *step, ...))
    return ordered[None] if step and not chain and (series.ndim == 1 or series.dims[0] == step[0]) else ordered


def _numbers(series: Any, name: str) -> NDArray[Any]:
    if np.ma.is_masked(series):
        where = tuple(np.argwhere(np.ma.getmaskarray(series))[0].tolist())
        raise ValueError(f"{name} has a masked value at {where}: fill the gaps, or cut the chains there")
    array = np.asarray(series)
    require_room(array.size, name)
    if array.dtype == object and not any(isinstance(item, str | bytes) for item in array.flat):
        try:
            return np.asarray(series.to_numpy(float, na_value=np.nan) if hasattr(series, "isna") else array, float)
        except (TypeError, ValueError):
            pass
    if array.dtype.kind not in "biuf":
        example = f"{array.flat[0]!r:.60}" if array.size else array.dtype
        raise TypeError(f"{name} must hold real numbers, not values such as {example}")
    return array


def _rectangular(array: NDArray[Any]) -> Chains:
    array = np.atleast_2d(array).astype(np.float64, copy=False)
    chains, steps, *shape = array.shape
    values = np.moveaxis(array.reshape(chains, steps, math.prod(shape)), -1, 0)
    if values.strides[-1] != values.itemsize:
        values = np.ascontiguousarray(values)
    return Chains(values, np.full(chains, steps), tuple(shape))


def _listed(series: Sequence[Any], name: str) -> Chains:
    arrays = [_numbers(chain, f"chain {i} of {name}") for i, chain in enumerate(series)]
    require_room(sum(array.size for array in arrays), name)
    for i, array in enumerate(arrays):
        if array.ndim == 0 or array.shape[1:] != arrays[0].shape[1:]:
            raise ValueError(f"{name} is a list of chains, but chain {i} has the shape {array.shape}")
        if array.size == 0:
            raise ValueError(f"chain {i} of {name} has no values")
    joined = _rectangular(np.concatenate(arrays, dtype=np.float64)[None])
    return Chains.of(joined.joined, np.array([len(array) for array in arrays]), joined.shape)


def _require_finite(chains: Chains, name: str) -> None:
    with np.errstate(all="ignore"):
        if np.isfinite(chains.values.sum()) or np.isfinite(chains.values).all():
            return
    at, component = np.argwhere(~np.isfinite(chains.joined.T))[0]
    chain = np.searchsorted(chains.starts, at, "right") - 1
    entry = f", entry {[int(i) for i in np.unravel_index(component, chains.shape)]}" if chains.shape else ""
    value = "NaN" if np.isnan(chains.joined[component, at]) else "infinity"
    raise ValueError(f"{name} has {value} in chain {chain} at position {at - chains.starts[chain]}{entry} (from 0)")


def chains_of(series: Any, name: str = "the series") -> Chains:
    """Check a series and return its chains. It is (steps,), (chains, steps, ...) or a list of chains."""
    if hasattr(series, "columns") and getattr(series, "shape", (0, 0))[1] == 1:
        series = np.asarray(series)[:, 0]
    if isinstance(series, range):
        require_room(len(series), name)
    if isinstance(series, Mapping) and hasattr(series, "series"):
        raise TypeError(f'{name} must be an array, and this is a result: give a recorded one, as result.series("x")')
    if isinstance(series, str | bytes | Mapping | None) or hasattr(series, "columns") or hasattr(series, "__fspath__"):
        raise TypeError(f"{name} must be an array or a list of chains: give a table or a file to analyze")
    if hasattr(series, "dims"):
        series = _by_dimensions(series)
    if isinstance(series, Iterable) and not hasattr(series, "__len__"):
        series = list(series)
    if getattr(series, "dtype", None) == np.dtype(object) and np.ndim(series) == 1:
        series = list(series) if any(hasattr(item, "__len__") for item in series) else series
    if isinstance(series, list | tuple) and any(np.ndim(item) for item in (*series[:1], *series[-1:])):
        chains = _listed(series, name)
    else:
        array = _numbers(series, name)
        if array.size == 0:
            raise ValueError(f"{name} has no values")
        chains = _rectangular(array)
    _require_finite(chains, name)
    return chains


def require_alike(named: Mapping[str, Chains]) -> None:
    """Raise a `ValueError` unless these series have the same chains and steps, as if measured together."""

    def extent(chains: Chains) -> str:
        if chains.ragged:
            return f"chains of {np.array2string(chains.lengths, threshold=8, separator=', ')} steps"
        return f"{len(chains.lengths):,} x {chains.lengths[0]:,}"

    (first, one), *others = named.items()
    for name, other in others:
        if not np.array_equal(one.lengths, other.lengths):
            raise ValueError(f"the chains and steps must agree, but {first} has {extent(one)}, {name} {extent(other)}")


def single(series: Any) -> Chains:
    """Return the chains of a series that must have one number for each step."""
    chains = chains_of(series)
    if chains.shape:
        raise ValueError(f"the series must have one number for each step, not an array {chains.shape}: pick an entry")
    return chains
