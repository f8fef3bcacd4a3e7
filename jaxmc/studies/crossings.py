"""`crossing`: from a sweep, or anybody's table, to the curves whose crossing is fitted."""

from typing import Any

import numpy as np

from jaxmc.arguments import listing, one_of, real_array, real_number
from jaxmc.models import Ising, Potts
from jaxmc.models.spins import varied
from jaxmc.models.universality import no_scaling, statics_of
from jaxmc.results import Result, Sweep
from jaxmc.results.crossing import Crossing
from jaxmc.results.merging import point_key
from jaxmc.stats.accumulator import Floats
from jaxmc.stats.crossing import Curves
from jaxmc.studies.points import lattice_points
from jaxmc.studies.sizes import aspect

CHAINS_PER_RUNG = 4  # below which the covariance of a ladder's points cannot be inverted with any confidence
TABLE_DOF = 1000  # a table's errors are taken as exact


def _sorted(curves: Curves, doubts: Any) -> tuple[Curves, Any]:
    """By beta. A point without an error, as a frozen one, says nothing of the crossing."""
    order = [i for i in np.argsort(curves.x, kind="stable") if curves.covariance[i, i] > 0 and np.isfinite(curves.y[i])]
    curves = curves.only(np.array(order, int))
    lengths = np.unique(curves.size)
    if len(lengths) < 2 or min(len(np.unique(curves.x[curves.size == length])) for length in lengths) < 2:
        raise ValueError("data must hold two sizes or more, each at two temperatures or more, with errors above 0")
    return curves, np.asarray(doubts, object)[order]


def _ladders(results: list[Result], name: str, covariance: Floats) -> None:
    """Under tempering each chain index is a whole ladder, so the points covary as their chain means do."""
    rungs: dict[Any, list[int]] = {}
    for i, result in enumerate(results):
        if ladder := result._records[0].point["ladder"]:
            rungs.setdefault((point_key(ladder), result.seed), []).append(i)
    for own in rungs.values():
        means = np.array([results[i].chain_means(name) for i in own])
        count, chains = means.shape
        if chains < max(CHAINS_PER_RUNG * count, 16):
            raise ValueError(
                f"the {count} temperatures of a ladder are correlated, and {chains} chains are too few to say how: "
                f"run at least {max(CHAINS_PER_RUNG * count, 16)}"
            )
        # The inverse of an estimated covariance is too large on average, by this factor (Hartlap, 2007).
        covariance[np.ix_(own, own)] = np.cov(means) / chains * (chains - 1) / (chains - count - 2)


def _known_omega(model: Ising | Potts) -> float | None:
    """The background of the susceptibility adds L^(-gamma/nu), which leads in the planar Ising model."""
    omega, ratio = statics_of(model)
    return min(omega, len(model._geometry.lengths) - 2 * ratio) if omega and ratio else None


def _of_sweep(data: Sweep | Result, name: str, omega: float | None) -> Crossing:
    points = lattice_points(data)
    model, results = points[0][0], [result for _, result in points]
    for other, result in points:
        if aspect(other) != aspect(model) or varied(other, size=model.size, beta=model.beta) != model:
            raise ValueError(f"data must vary only in size and temperature, and it holds {model!r} and {other!r}")
        one_of("observable", name, [each for each in result if np.ndim(result[each].mean) == 0])
    lengths, estimates = np.array([min(own._geometry.lengths) for own, _ in points], float), [r[name] for r in results]
    covariance = np.diag([estimate.error**2 for estimate in estimates])
    _ladders(results, name, covariance)
    units = lengths if name == "correlation_length" else np.ones(len(points))
    values, betas = np.array([estimate.mean for estimate in estimates]), np.array([own.beta for own, _ in points])
    doubts = [
        no_scaling(model) or (e.reason and f"at L = {length:g} and beta = {beta:.8g}, {e.reason}")
        for e, length, beta in zip(estimates, lengths, betas, strict=True)
    ]
    curves, kept = _sorted(Curves(lengths, betas, values / units, covariance / np.outer(units, units)), doubts)
    label = f"{name}/L" if name == "correlation_length" else name
    return Crossing(label, curves, omega or _known_omega(model), sum(e.dof for e in estimates), kept)


def _of_table(data: Any, name: str, omega: float | None) -> Crossing:
    names = [str(each) for each in data]
    axis = "temperature" if "temperature" in names and "beta" not in names else "beta"
    columns = []
    for wanted in "size", axis, name, f"{name}_error":
        if wanted not in names:
            shown = "'beta' or 'temperature'" if wanted == "beta" else repr(wanted)
            raise ValueError(f"data needs a column {shown}, and has {listing(wanted, names)}")
        columns.append(np.ravel(real_array(f"the column {wanted!r}", data[wanted])).astype(float))
        if wanted != name and (columns[-1] < 0 if wanted.endswith("_error") else columns[-1] <= 0).any():
            raise ValueError(f"the column {wanted!r} must hold positive numbers")
    if len({len(column) for column in columns}) > 1:
        raise ValueError(f"the columns of data differ in length: {', '.join(str(len(each)) for each in columns)}")
    size, x, y, error = columns
    sound = np.asarray(data[f"{name}_reliable"]).astype(bool) if f"{name}_reliable" in names else np.ones(len(x), bool)
    doubts = ["" if good else f"the table marks row {row} as unreliable" for row, good in enumerate(sound)]
    curves, kept = _sorted(Curves(size, x if axis == "beta" else 1 / x, y, np.diag(error**2)), doubts)
    return Crossing(name, curves, omega, TABLE_DOF, kept)


def crossing(data: Any, observable: str = "binder", *, omega: float | None = None) -> Crossing:
    """The critical point and nu, from the curves of several sizes against the temperature.

    Args:
        data: A sweep of Ising or Potts. Or a mapping or a data frame with the columns `size`, `beta` or
            `temperature`, the observable, and its name with `_error`; its rows must be independent.
        observable: One that does not depend on the size at the critical point. A sweep's "correlation_length" is
            divided by L.
        omega: The exponent of the corrections to scaling. By default the model's, and free if none is known.
    """
    if not isinstance(observable, str):
        raise TypeError(f"observable must be the name of one, not {observable!r}")
    omega = None if omega is None else real_number("omega", omega, positive=True)
    if isinstance(data, Sweep | Result):
        return _of_sweep(data, observable, omega)
    if not hasattr(data, "keys"):
        raise TypeError(f"data must be a Sweep, a mapping of columns or a data frame, not {type(data).__name__}")
    return _of_table(data, observable, omega)
