"""A mean with its error and its verdict."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import scipy

from jaxmc.arguments import confidence, set_fields


def with_error(mean: float, error: float) -> str:
    """-1.43350(21): the mean, to the place of two digits of the error."""
    if not (math.isfinite(mean) and math.isfinite(error)):
        return f"{mean:.6g}(?)"
    if error == 0:
        return f"{mean:.10g}(0)"
    digits, _, exponent = f"{error:.1e}".partition("e")
    place = int(exponent) - 1
    lead = max(int(f"{mean:e}".partition("e")[2]) if mean else place, place + 1)
    digits = digits.replace(".", "")
    if place > 0 or lead < -4:
        return f"{mean / 10.0**lead:z.{lead - place}f}({digits})e{lead:+03d}"
    return f"{mean:z.{-place}f}({f'{error:.1f}' if place == -1 else digits})"


def entrywise(value: Any, shape: tuple[int, ...]) -> Any:
    """A read-only array of this shape, or a plain Python value."""
    if not shape:
        return np.asarray(value).item()
    array = np.array(np.broadcast_to(value, shape))
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """An estimate of one observable. For an array observable every field is an array of its shape.

    Attributes:
        mean: The estimate.
        error: Its standard error.
        dof: The degrees of freedom of `error`.
        tau_int: ½ + Σρ(t), in measurements. NaN where the chains are too short to resolve it.
        tau_int_error: The standard error of `tau_int`.
        ess: The effective sample size, variance / error².
        reliable: Whether `mean` and `error` can be trusted.
        reason: Why not, and what to change. Empty where they can.
    """

    mean: Any
    error: Any
    dof: Any
    tau_int: Any
    tau_int_error: Any
    ess: Any
    reliable: Any
    reason: Any
    _tau_bound: Any = field(default=math.nan)  # what the table shows where tau_int is not resolved

    def __post_init__(self) -> None:
        shape = np.shape(self.mean)
        set_fields(self, **{each.name: entrywise(getattr(self, each.name), shape) for each in fields(Estimate)})

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """The ends of Student's confidence interval."""
        reach = scipy.special.stdtrit(self.dof, (1 + confidence(level)) / 2) * self.error
        reach = reach if np.ndim(reach) else float(reach)
        return self.mean - reach, self.mean + reach

    def __getitem__(self, index: Any) -> "Estimate":
        """An entry or a slice of an array observable."""
        if np.ndim(self.mean) == 0:
            raise TypeError("this estimate is a single number, and has no entries")
        return Estimate(*(getattr(self, each.name)[index] for each in fields(Estimate)))

    def __str__(self) -> str:
        if np.ndim(self.mean) == 0:
            return with_error(self.mean, self.error) + ("" if self.reliable else " (unreliable)")
        flat = np.arange(self.mean.size).reshape(self.mean.shape)
        return np.array2string(
            flat, separator=", ", formatter={"int": lambda i: str(self[np.unravel_index(i, flat.shape)])}
        )

    def __repr__(self) -> str:
        return f"Estimate({self})"


def fitted(mean: Any, error: Any, dof: Any, reason: Any) -> Estimate:
    """Of something that is not the mean of a series, and so has no autocorrelation time."""
    reasons = np.asarray(reason, object)
    return Estimate(mean, error, dof, math.nan, math.nan, math.nan, reasons == "", reasons)


def concatenated(estimates: Sequence[Estimate]) -> Estimate:
    """Array estimates, along their first axis."""
    return Estimate(*(np.concatenate([getattr(e, each.name) for e in estimates]) for each in fields(Estimate)))
