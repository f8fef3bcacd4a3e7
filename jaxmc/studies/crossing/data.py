"""The points whose crossing is fitted, from a sweep, from reweighted curves, or from anybody's table."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxmc.arguments import listing, one_of, real_array
from jaxmc.models.lattice.base import LatticeModel
from jaxmc.models.lattice.replicas import OVERLAP
from jaxmc.parameters import point_key
from jaxmc.results.result import Result
from jaxmc.results.sweep import Sweep
from jaxmc.stats.estimate import Estimate
from jaxmc.stats.fits.crossing import Scan
from jaxmc.stats.fits.powers import Ladder, ladders_for
from jaxmc.stats.fits.size_curves import SizeCurve, from_jackknife, through_points
from jaxmc.stats.resampling.groups import group_sums
from jaxmc.stats.streaming.accumulator import Floats
from jaxmc.stats.verdict.doubt import Doubt, Kind, of_kind, serious, stated
from jaxmc.studies.exponent.sizes import aspect
from jaxmc.studies.lattice_points import correction_ladders, lattice_points
from jaxmc.studies.reweighting.result import Reweighted
from jaxmc.studies.reweighting.source import Source

CHAINS_PER_RUNG = 4  # below which the covariance of a ladder's points cannot be inverted with any confidence
LENGTHS = ("correlation_length", f"{OVERLAP}_correlation_length")  # they cross once they are divided by L
TABLE_DOF = 1000  # a table's errors are taken as exact
GROUPS, FEWEST_GROUPS = 256, 16  # of chains, from which the correlations between observables are taken


class Points(NamedTuple):
    """The points of all sizes. All but the first fields have an entry for each."""

    label: str  # of the observable that crosses
    ladders: list[Ladder]  # the exponents of the corrections; several stand for a free omega
    dof: float
    scan: Scan
    doubts: Any  # about that observable
    companions: Floats  # (points, 2, 2): the susceptibility and ⟨|m|⟩, as means and errors, or NaN; for pictures
    deviations: Sequence[Any]  # as a `SizeCurve` has them: a key that correlated points share, and (rows, 3)
    further_doubts: Any  # about the columns after the first
    curves: Sequence[SizeCurve] = ()  # of reweighted data, which give them at any β

    def only(self, kept: Any) -> "Points":
        """Return the points with these indices."""
        arrays = {name: getattr(self, name)[kept] for name in ("doubts", "companions", "further_doubts")}
        return self._replace(scan=self.scan.only(kept), deviations=[self.deviations[i] for i in kept], **arrays)


def _sorted(points: Points) -> Points:
    """Sort the points by beta. A point without an error, as a frozen one, is left out."""
    scan = points.scan
    order = [i for i in np.argsort(scan.x, kind="stable") if scan.covariance[i, i] > 0 and np.isfinite(scan.y[i])]
    scan = (points := points.only(np.array(order, int))).scan
    lengths = np.unique(scan.size)
    if len(lengths) < 2 or min(len(np.unique(scan.x[scan.size == length])) for length in lengths) < 2:
        raise ValueError("data must hold two sizes or more, each at two temperatures or more, with errors above 0")
    return points


def _lengths(models: Sequence[LatticeModel]) -> Floats:
    """Return the length of each model, and refuse models that differ in more than that and the temperature."""
    for other in models:
        if fixed := other._fixed_size():
            raise ValueError(f"a crossing compares the sizes of one model, and {fixed}")
        if aspect(other) != aspect(models[0]) or other._varied(size=models[0].size, beta=models[0].beta) != models[0]:
            raise ValueError(f"data must vary only in size and temperature, and it holds {models[0]!r} and {other!r}")
    return np.array([min(model._geometry.lengths) for model in models], float)


def _point_doubt(model: LatticeModel, estimates: Sequence[Estimate]) -> Doubt | None:
    """Return the doubt that these estimates of one point pass on."""
    doubt, length = serious([each._doubt for each in estimates], ()), min(model._geometry.lengths)
    return stated(model._no_scaling()) or (
        doubt and Doubt(Kind.OF_A_POINT, length=length, beta=model.beta, doubt=doubt)
    )


def _hartlap(points: int, samples: int) -> float:
    """Return the factor by which the inverse of an estimated covariance is too large on average (Hartlap, 2007)."""
    return (samples - 1) / (samples - points - 2)


def _sharing_key(result: Result) -> Any:
    """Return a key that is equal for points with the same samples or on one ladder, and None for any other point."""
    shared = result.model._samples() or result._records[0].point["ladder"]
    return (point_key({"shared": shared}), result.seed, result.chains) if shared else None


def _check_sharing(results: Sequence[Result]) -> None:
    """Refuse points that have only some of their samples in common."""
    keys: dict[Any, Any] = {}
    for result in (result for result in results if result.model._samples()):
        key = _sharing_key(result)
        for record in result._records:
            if keys.setdefault((key[0], record.run.seed), key) != key:
                raise ValueError(
                    f"the runs of seed {record.run.seed} share their samples, so at each size they must have the same "
                    f"chains and be merged with the same others, which {result.model!r} is not"
                )


def _fill_covariances(results: list[Result], name: str, covariance: Floats) -> None:
    """Fill in the covariance of correlated points. A chain index is a whole ladder or sample, so its means give it."""
    keys = [_sharing_key(result) for result in results]
    for own in ([i for i, key in enumerate(keys) if key == ladder] for ladder in set(keys) - {None}):
        means = np.array([results[i].chain_means(name) for i in own])
        count, chains = means.shape
        if chains < max(CHAINS_PER_RUNG * count, 16):
            raise ValueError(
                f"the {count} temperatures of a ladder are correlated, and {chains} chains are too few to say how: "
                f"run at least {max(CHAINS_PER_RUNG * count, 16)}"
            )
        covariance[np.ix_(own, own)] = np.cov(means) / chains * _hartlap(count, chains)


def _chosen(model: LatticeModel, name: str) -> tuple[str, str]:
    """Return the observable and the order parameter behind it. A glass has only the overlap's cumulant and length."""
    if name in ("binder", "correlation_length") and name in model._uninformative():
        name = f"{OVERLAP}_{name}"
    return name, OVERLAP if model._disorder and name.startswith(OVERLAP) else model._order


def _chi_and_order(estimates: Any, order: str, sites: Any) -> list[tuple[Any, Any] | None]:
    """Return the susceptibility and ⟨|m|⟩, each as its mean and error or as None. The overlap's is N [q²]."""
    name, factor = (f"{order}2", sites) if order == OVERLAP else ("susceptibility", 1)
    pairs = (estimates.get(name), factor), (estimates.get(f"abs_{order}"), 1)
    return [None if own is None else (scale * own.mean, scale * own.error) for own, scale in pairs]


def _logarithmic(means: Floats, deviations: Floats, units: Sequence[float]) -> Floats:
    """Return the rows of a `SizeCurve`, from three means with their deviations, which are divided by their `units`."""
    with np.errstate(all="ignore"):
        first = [means[0] / units[0], *np.log(means[1:] / units[1:])]
        return np.vstack([first, deviations / [units[0], *means[1:]]])


def _rows(model: LatticeModel, result: Result, names: Sequence[str], unit: float) -> Floats:
    """Return a point's rows. Few chains cannot tell the correlations, and leaving those out only enlarges errors."""
    means, errors = (np.array([getattr(result[name], field) for name in names]) for field in ("mean", "error"))
    directions = np.eye(len(names))
    if result.chains >= FEWEST_GROUPS:
        chains = np.column_stack([result.chain_means(name) for name in names])
        directions = group_sums(chains - chains.mean(0), min(GROUPS, len(chains)))
        directions /= np.maximum(np.linalg.norm(directions, axis=0), 1e-300)
    return _logarithmic(means, directions * errors, [unit, 1 / model._geometry.sites, 1])


def of_sweep(data: Sweep | Result, name: str) -> Points:
    """Return the points of a sweep for the observable `name`, with the covariance of those that share chains."""
    models, results = map(list, zip(*lattice_points(data), strict=True))
    lengths, (name, order) = _lengths(models), _chosen(models[0], name)
    _check_sharing(results)
    for result in results:
        one_of("observable", name, [each for each in result if np.ndim(result[each].mean) == 0])
    estimates, names = [result[name] for result in results], (name, f"{order}2", f"abs_{order}")
    covariance = np.diag([estimate.error**2 for estimate in estimates])
    _fill_covariances(results, name, covariance)
    is_length = name in LENGTHS and results[0]._records[0].settings["correlations"]
    units, pairs = lengths if is_length else np.ones(len(results)), list(zip(models, results, strict=True))
    values, betas = np.array([estimate.mean for estimate in estimates]), np.array([model.beta for model in models])
    points = Points(
        f"{name}/L" if is_length else name,
        correction_ladders(models[0]),
        sum(estimate.dof for estimate in estimates),
        Scan(lengths, betas, values / units, covariance / np.outer(units, units)),
        np.array([_point_doubt(model, [result[name]]) for model, result in pairs], object),
        np.array([_chi_and_order(result, order, model._geometry.sites) for model, result in pairs]),
        [(_sharing_key(r) or i, _rows(model, r, names, units[i])) for i, (model, r) in enumerate(pairs)],
        np.array([_point_doubt(model, [result[each] for each in names[1:]]) for model, result in pairs], object),
    )
    return _sorted(points)


def _reweighted_rows(source: Source, name: str, unit: float, beta: float) -> Floats:
    values, order = source.at(beta)[0], _chosen(source.model, name)[1]
    square, size = (values.get(each, np.nan * values[name]) for each in (f"{order}2", f"abs_{order}"))
    columns = values[name] / unit, np.log(source.model._geometry.sites * square), np.log(size)
    return from_jackknife(np.column_stack(columns))


def of_reweighted(data: Reweighted, name: str) -> Points:
    """Take the curves as far as their runs reach. Their points share their samples, and serve only the pictures."""
    lengths, (name, order) = _lengths(data.models), _chosen(data.models[0], name)
    estimate, units = data[one_of("observable", name, list(data))], lengths ** (name == LENGTHS[1])
    usable, curves = (estimate.error > 0) & ~of_kind(estimate._doubt, Kind.POOR_OVERLAP), []
    for source, entries in zip(data._sources, data._lattices(), strict=True):
        if (betas := data.beta[entries][usable[entries]]).size > 1:
            rows = partial(_reweighted_rows, source, name, units[entries.start])
            curves.append(SizeCurve(lengths[entries.start], rows, betas.min(), betas.max()))
    shown = _chi_and_order(data, order, np.array([model._geometry.sites for model in data.models]))
    companions, size = [each or np.full((2, len(lengths)), np.nan) for each in shown], data.get(f"abs_{order}")
    points = Points(
        f"{name}/L" if name == LENGTHS[1] else name,
        correction_ladders(data.models[0]),
        float(sum(estimate.dof[entries].min() for entries in data._lattices())),
        Scan(lengths, data.beta, estimate.mean / units, np.diag((estimate.error / units) ** 2)),
        np.array([_point_doubt(model, [estimate[i]]) for i, model in enumerate(data.models)], object),
        np.moveaxis(np.array(companions), -1, 0),
        [None] * len(lengths),
        np.array([_point_doubt(m, [] if size is None else [size[i]]) for i, m in enumerate(data.models)], object),
        sorted(curves, key=lambda curve: curve.length),
    )
    return _sorted(points.only(np.flatnonzero(usable)))


def _column(data: Any, names: Sequence[str], wanted: str, positive: bool = True) -> Floats:
    if wanted not in names:
        shown = "'beta' or 'temperature'" if wanted == "beta" else repr(wanted)
        raise ValueError(f"data needs a column {shown}, and has {listing(wanted, names)}")
    column = np.ravel(real_array(f"the column {wanted!r}", data[wanted])).astype(float)
    if positive and (column < 0 if wanted.endswith("_error") else column <= 0).any():
        raise ValueError(f"the column {wanted!r} must hold positive numbers")
    return column


def _companion(data: Any, names: Sequence[str], name: str, rows: int) -> Floats:
    """Return a further observable of a table as (2, rows) means and errors, or NaN if it has none that can be read."""
    try:
        return np.array([_column(data, names, name), _column(data, names, f"{name}_error")]).reshape(2, rows)
    except (ValueError, TypeError):
        return np.full((2, rows), np.nan)


def _marked_rows(data: Any, names: Sequence[str], observables: Sequence[str], rows: int) -> Any:
    """Return for each row a doubt if its column `NAME_reliable` is false for one of these observables, or None."""
    flags = [np.asarray(data[f"{name}_reliable"]).astype(bool) for name in observables if f"{name}_reliable" in names]
    sound = np.all([np.ones(rows, bool), *flags], 0)
    return np.array([None if good else Doubt(Kind.MARKED_ROW, row=row) for row, good in enumerate(sound)], object)


def of_table(data: Any, name: str) -> Points:
    """Return the points in a mapping of columns or a data frame, whose rows count as independent."""
    names = [str(each) for each in data]
    axis = "temperature" if "temperature" in names and "beta" not in names else "beta"
    columns = [_column(data, names, wanted, wanted != name) for wanted in ("size", axis, name, f"{name}_error")]
    if len({len(column) for column in columns}) > 1:
        raise ValueError(f"the columns of data differ in length: {', '.join(str(len(each)) for each in columns)}")
    size, x, y, error = columns
    order = "abs_staggered_magnetization" if "abs_staggered_magnetization" in names else "abs_magnetization"
    companions = np.stack([_companion(data, names, each, len(x)).T for each in ("susceptibility", order)], 1)
    three = np.concatenate([np.column_stack([y, error])[:, None], companions], 1)
    points = Points(
        name,
        ladders_for(None),
        TABLE_DOF,
        Scan(size, x if axis == "beta" else 1 / x, y, np.diag(error**2)),
        _marked_rows(data, names, [name], len(x)),
        companions,
        [(i, _logarithmic(own[:, 0], np.diag(own[:, 1]), [1, 1, 1])) for i, own in enumerate(three)],
        _marked_rows(data, names, ["susceptibility", order], len(x)),
    )
    return _sorted(points)


def size_curves(points: Points) -> Sequence[SizeCurve]:
    """Return the curve that polynomials lay through the points of each size."""
    curves = []
    for length in np.unique(points.scan.size):
        own, starts, rows = np.flatnonzero(points.scan.size == length).tolist(), dict[Any, int](), 1
        for key in (points.deviations[i][0] for i in own):
            if key not in starts:
                starts[key], rows = rows, rows + max(len(v) - 1 for k, v in points.deviations if k == key)
        joint = np.zeros((rows, len(own), 3))
        for place, (key, values) in enumerate(points.deviations[i] for i in own):
            joint[0, place], joint[starts[key] : starts[key] + len(values) - 1, place] = values[0], values[1:]
        if np.ptp(points.scan.x[own]):
            curves.append(through_points(length, points.scan.x[own], joint))
    return curves
