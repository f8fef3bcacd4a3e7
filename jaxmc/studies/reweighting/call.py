"""`reweight`: from runs with recorded energies to any temperature near them."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxmc.arguments import inverse_temperature
from jaxmc.models.lattice.base import LatticeModel
from jaxmc.results.result import Result
from jaxmc.results.sweep import Sweep
from jaxmc.stats.estimate import Estimate, concatenated, fitted
from jaxmc.stats.fits.reweighting import EDGE_WEIGHT, Histograms, Reweighter
from jaxmc.stats.resampling.blocks import effective_dof
from jaxmc.stats.resampling.groups import jackknife_error
from jaxmc.stats.streaming.accumulator import Floats
from jaxmc.stats.verdict.doubt import Doubt, Kind, first_doubt, serious
from jaxmc.stats.verdict.errors import too_few_dof
from jaxmc.studies.density.result import DensityOfStates
from jaxmc.studies.lattice_points import lattice_points
from jaxmc.studies.reweighting import samples
from jaxmc.studies.reweighting.from_density import FromDensity
from jaxmc.studies.reweighting.result import Reweighted
from jaxmc.studies.reweighting.source import Source

GROUPS = 64  # of the jackknife, each of which solves for the free energies again
FEWEST_GROUPS = 32  # with fewer chains than this, each is cut into blocks
BLOCK = 20  # autocorrelation times in such a block at least
LEVELS = 2**13  # bins of the energy; levels that share one take its mean


def _recorded(results: Sequence[Result]) -> list[str]:
    """Return the names of the single numbers that all runs have recorded, bar those that describe the update."""
    one = results[0]
    for result in results:
        if "energy" not in result._series:
            raise ValueError(
                f"reweighting needs the series of the energy, which {result.model!r} did not record: "
                "run it with record=('energy', 'abs_magnetization'), or --record energy,abs_magnetization"
            )
    return [
        name
        for name in one
        if all(name in result._series for result in results)
        and np.ndim(one[name].mean) == 0
        and name not in one._reported
    ]


def _unknown_tails(results: Sequence[Result], names: Sequence[str]) -> list[str]:
    """Return the user's own observables among these. Those of the built-in models have light tails."""
    return [name for name in names if name in results[0]._records[0].settings["observables"]]


def _with_moments(series: dict[str, Floats], order: str) -> dict[str, Floats]:
    """Add the powers of the energy and of the order parameter that the fluctuations need."""
    moments = series | {"energy2": series["energy"] ** 2}
    if (size := series.get(f"abs_{order}", series.get(order))) is not None:
        square = size * size
        moments |= {f"abs_{order}": abs(size), f"{order}2": square, f"{order}4": square * square}
    return moments


def _chains(result: Result, names: Sequence[str], order: str) -> Iterator[dict[str, Floats]]:
    for parts in zip(*(result._series_parts(name) for name in names), strict=True):
        for rows in zip(*(series for series, _ in parts), strict=True):
            yield _with_moments(dict(zip(names, rows, strict=True)), order)


def _inefficiency(result: Result) -> float:
    """Return the number of measurements for each independent sample of the energy."""
    ess = result["energy"].ess
    return max(1.0, sum(r.run.chains * r.run.steps for r in result._records) / ess) if ess > 0 else 1.0


def _histograms(results: Sequence[Result], model: LatticeModel) -> tuple[Histograms, list[str]]:
    """Return the histograms of the runs of one lattice, and the names of their observables.

    Chains of the same index fall into the same group in every run, so a tempering ladder stays whole.
    """
    recorded, fewest = _recorded(results), min(result.chains for result in results)
    blocks = min(-(-FEWEST_GROUPS // fewest), *(record.run.steps for r in results for record in r._records))
    groups, names = min(GROUPS, fewest * blocks), list(next(_chains(results[0], recorded, model._order)))
    ends = [(part.min(), part.max()) for result in results for part, _ in result._series_parts("energy")]
    low, width = np.min(ends), np.ptp(ends) / (LEVELS - 1) or 1
    counts, runs = np.zeros((len(results), LEVELS)), np.zeros((groups, len(results)))
    levels, sums = np.zeros((groups, LEVELS)), np.zeros((len(names), groups * LEVELS))
    origins = {name: results[0][name].mean for name in _unknown_tails(results, names)}
    powers = np.zeros((3, len(origins), LEVELS))
    for i, result in enumerate(results):
        weight = 1 / _inefficiency(result)
        for chain, series in enumerate(_chains(result, recorded, model._order)):
            level = np.rint((series["energy"] - low) / width).astype(int)
            block = chain * blocks + np.arange(len(level)) * blocks // len(level)
            group = block * groups // (result.chains * blocks)
            place = group * LEVELS + level
            for target, index in (counts[i], level), (runs[:, i], group), (levels.reshape(-1), place):
                np.add.at(target, index, weight)
            for target, values in zip(sums, series.values(), strict=True):
                np.add.at(target, place, weight * values)
            for power, (row, name) in itertools.product((1, 2, 3), enumerate(origins)):
                np.add.at(powers[power - 1, row], level, weight * (series[name] - origins[name]) ** power)
    seen = counts.any(0)
    kept = np.moveaxis(sums.reshape(-1, groups, LEVELS)[..., seen], 0, -1)
    energies = model._geometry.sites * kept[..., names.index("energy")].sum(0) / counts.sum(0)[seen]
    betas = np.array([result.parameters["beta"] for result in results])
    return Histograms(betas, energies, counts[:, seen], runs, levels[:, seen], kept, powers[..., seen]), names


def _source(results: Sequence[Result], model: LatticeModel) -> Source:
    if model._disorder:
        return samples.source_of(results, model, _recorded(results), GROUPS)
    histograms, names = _histograms(results, model)
    return Source(model, Reweighter(histograms), names)


def _inherited(result: Result, name: str) -> Doubt | None:
    """Return the doubt that a run passes on to an observable that is reweighted from it."""
    doubt = serious([result[each]._doubt for each in (name, "energy") if each in result])
    if not doubt and result.chains < FEWEST_GROUPS:
        tau = max(_inefficiency(result) / 2, np.nan_to_num(result[name].tau_int) if name in result else 0)
        if result.chains * result.steps < FEWEST_GROUPS * BLOCK * tau:
            doubt = Doubt(Kind.SHORT_GROUPS, chains=FEWEST_GROUPS)
    return doubt and Doubt(Kind.OF_A_RUN, beta=result.parameters["beta"], doubt=doubt)


def _point(results: Sequence[Result], source: Source, beta: float) -> tuple[dict[str, Estimate], float]:
    """Return the estimates at this β, and the independent samples that carry the weight there."""
    (values, weighted), estimates = source.at(beta), {}
    carrying = np.flatnonzero(weighted.shares > EDGE_WEIGHT).tolist()
    groups = source.reweighter.group_runs  # they are unequal where runs of unequal length were merged
    dof = min((effective_dof(groups[:, i] / groups[:, i].sum()) for i in carrying), default=len(groups) - 1)
    uneven = too_few_dof(dof, "merge only runs of similar length")
    skewed = set(itertools.compress(_unknown_tails(results, source.names), weighted.skewed))
    for name, each in values.items():
        error = jackknife_error(each)
        doubt = first_doubt(
            None if weighted.covered else Doubt(Kind.POOR_OVERLAP),
            *(_inherited(results[i], name) for i in carrying),
            uneven,
            Doubt(Kind.SKEWED) if name in skewed else None,
            None if error > 0 else Doubt(Kind.CONSTANT),
        )
        estimates[name] = fitted([each[0]], error, dof, doubt)
    return estimates, weighted.samples


def _betas(beta: Any, temperature: Any, model: LatticeModel) -> list[float]:
    given = np.ravel(np.array(beta if temperature is None else temperature, object)).tolist()
    if not given:
        raise ValueError(f"{'beta' if temperature is None else 'temperature'} is an empty list")

    pairs = ((each, None) if temperature is None else (beta, each) for each in given)
    return [inverse_temperature(b, t, model._critical) for b, t in pairs]


def reweight(data: Result | Sweep | DensityOfStates, *, beta: Any = None, temperature: Any = None) -> Reweighted:
    """Estimate the observables of a lattice model at other temperatures. All runs of one lattice are combined.

    Args:
        data: Runs that recorded "energy". With "abs_magnetization" too, they give `susceptibility` and `binder`.
            With disorder, "overlap2" gives `overlap_binder`, and `binder` needs its two moments.
            Or a density of states, which adds ln Z, the entropy, the energy's distribution and any two phases.
        beta: An inverse temperature, or several. For a density of states, by default that of its model.
        temperature: Instead of `beta`.
    """
    if isinstance(data, DensityOfStates):
        given = beta is not None or temperature is not None
        return FromDensity(data, _betas(beta, temperature, data.model) if given else [data.model.beta])
    points, lattices = lattice_points(data), dict[Any, list[Result]]()
    for model, result in sorted(points, key=lambda point: point[0].beta):
        lattices.setdefault(model._varied(beta=0.0), []).append(result)
    models, rows, sources = [], [], []
    for lattice in dict.fromkeys(model._varied(beta=0.0) for model, _ in points):
        own = [lattice._varied(beta=each) for each in _betas(beta, temperature, lattice)]
        sources.append(_source(lattices[lattice], lattice))
        models += own
        rows += [_point(lattices[lattice], sources[-1], model.beta) for model in own]
    first = points[0][1]
    names = [name for name in first if all(name in estimates for estimates, _ in rows)]
    columns = {name: concatenated([estimates[name] for estimates, _ in rows]) for name in names}
    return Reweighted(models, columns, [count for _, count in rows], (*first._moments, *first._uninformative), sources)
