"""A user's function of means, evaluated in float64 at many points at once."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxmc.stats.accumulator import Floats

Function = Callable[[Mapping[str, Any]], Any]

LOOPED = 1024  # points up to which a NumPy function is simply called for each
MAX_BIAS = 0.5  # error bars; beyond it a function is too curved, at this precision, for a symmetric error
CURVED = "the function is too far from linear over the errors of its means: run more chains or steps"


class Means(Mapping[str, Any]):
    """Means by name, noting which of them a function reads. They are worked out only then."""

    def __init__(self, sources: Mapping[str, Any], mean: Callable[[Any], Floats]) -> None:
        self._sources, self._mean = sources, mean
        self.read: dict[str, Floats] = {}  # (*shape, 1)

    def __getitem__(self, name: str) -> Any:
        if name not in self._sources:
            raise KeyError(f"{name!r} is not among the plain means, which are {', '.join(self._sources)}")
        self.read[name] = self._mean(self._sources[name])
        return self.read[name][..., 0].copy()[()]

    def __iter__(self) -> Any:
        return iter(self._sources)

    def __len__(self) -> int:
        return len(self._sources)


def numeric(returned: Any, made: bool = True) -> Floats:
    """What a function returned, as an array. `made` says whether it used its input."""
    if np.asarray(returned).dtype.kind not in "biuf" or not made:
        raise TypeError(f"f must return a number or an array made from its input, but it returned {returned!r}")
    return np.asarray(returned, np.float64)


@dataclass(frozen=True)
class Batched:
    """A function, and its value at the means."""

    function: Function
    value: Floats  # (*shape,)
    traceable: bool  # it returns a JAX array
    broadcasts: bool  # it is known to work on means with a further last axis

    @classmethod
    def at(cls, function: Function, means: Means, broadcasts: bool = False) -> "Batched":
        with jax.enable_x64(True), np.errstate(all="ignore"):
            returned = function(means)
            return cls(function, numeric(returned, bool(means.read)), isinstance(returned, jax.Array), broadcasts)

    def _looped(self, points: dict[str, Floats]) -> Floats:
        each = zip(*(np.moveaxis(array, -1, 0) for array in points.values()), strict=True)
        values = np.array([self.function(dict(zip(points, point, strict=True))) for point in each], np.float64)
        return np.moveaxis(values, 0, -1)

    def _evaluate(self, points: dict[str, Floats], count: int) -> Any:
        if self.broadcasts:
            return self.function(points)
        # Whatever stops a short cut is met again in the loop, if it is a fault of the function's own.
        with suppress(Exception):
            if self.traceable:
                return jax.vmap(self.function, -1, -1)(points)
            if count > LOOPED:
                values = np.asarray(self.function({name: array.copy() for name, array in points.items()}))
                probes = np.linspace(0, count - 1, 8).astype(int)
                check = self._looped({name: array[..., probes] for name, array in points.items()})
                if values.shape == (*self.value.shape, count) and np.allclose(values[..., probes], check, 1e-14, 0):
                    return values
        return self._looped(points)

    def __call__(self, points: dict[str, Floats]) -> Floats:
        """Means as (*shape, points) -> (components, points)."""
        count = next(iter(points.values())).shape[-1]
        with jax.enable_x64(True), np.errstate(all="ignore"):
            return np.asarray(self._evaluate(points, count), np.float64).reshape(-1, count)


def slopes(evaluate: Callable[[Floats], Floats], mean: Floats, reach: Floats) -> Floats:
    """(outputs, components): central differences over `reach`. `evaluate` takes (components, points)."""
    above, below = np.hsplit(evaluate(mean[:, None] + np.hstack([np.diag(reach), -np.diag(reach)])), 2)
    with np.errstate(all="ignore"):
        return np.where(reach > 0, (above - below) / (2 * reach), 0)
