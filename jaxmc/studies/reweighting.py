"""`reweight`: from runs with recorded energies to any temperature near them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxmc.models import Ising, Potts
from jaxmc.models.spins import inverse_temperature, varied
from jaxmc.results import Result, Sweep
from jaxmc.results.reweighted import Reweighted
from jaxmc.stats import Estimate
from jaxmc.stats.accumulator import Floats
from jaxmc.stats.estimate import concatenated, fitted
from jaxmc.stats.groups import jackknife_error
from jaxmc.stats.reweighting import EDGE_WEIGHT, Histograms, Reweighter
from jaxmc.stats.verdict import CONSTANT, serious
from jaxmc.studies.points import lattice_points
from jaxmc.updates.exchange import RATE

GROUPS = 64  # of the jackknife, each of which solves for the free energies again
FEWEST_GROUPS = 32  # with fewer chains than this, each is cut into blocks
BLOCK = 20  # autocorrelation times in such a block at least
LEVELS = 2**13  # bins of the energy; levels that share one take its mean
POOR_OVERLAP = "the runs overlap too little with this temperature: add a run nearer to it, or more steps"
SHORT_BLOCKS = f"the chains are too few and too short for an error: run {FEWEST_GROUPS} chains, or more steps"


def _recorded(results: Sequence[Result]) -> list[str]:
    """The single numbers that all runs have recorded, bar those that describe the update."""
    one = results[0]
    for result in results:
        if "energy" not in result._series:
            raise ValueError(
                f"reweighting needs the series of the energy, which {result.model!r} did not record: "
                "run it with record=('energy', 'abs_magnetization'), or --record energy,abs_magnetization"
            )
    own = ("acceptance", RATE, "cluster_size", "cluster_count")
    return [
        name
        for name in one
        if all(name in result._series for result in results)
        and np.ndim(one[name].mean) == 0
        and not (name in own or name.startswith("improved_"))
    ]


def _with_moments(series: dict[str, Floats], order: str) -> dict[str, Floats]:
    found = series | {"energy2": series["energy"] ** 2}
    if (size := series.get(f"abs_{order}", series.get(order))) is not None:
        square = size * size
        found |= {f"abs_{order}": abs(size), f"{order}2": square, f"{order}4": square * square}
    return found


def _chains(result: Result, names: Sequence[str], order: str) -> Iterator[dict[str, Floats]]:
    for parts in zip(*(result._series_parts(name) for name in names), strict=True):
        for rows in zip(*(series for series, _ in parts), strict=True):
            yield _with_moments(dict(zip(names, rows, strict=True)), order)


def _inefficiency(result: Result) -> float:
    """Measurements for each independent sample."""
    ess = result["energy"].ess
    return max(1.0, sum(r.run.chains * r.run.steps for r in result._records) / ess) if ess > 0 else 1.0


def _histograms(results: Sequence[Result], model: Ising | Potts) -> tuple[Histograms, list[str]]:
    """Chains of the same index fall into the same group in every run, so a tempering ladder stays whole."""
    recorded, fewest = _recorded(results), min(result.chains for result in results)
    blocks = min(-(-FEWEST_GROUPS // fewest), *(record.run.steps for r in results for record in r._records))
    groups, names = min(GROUPS, fewest * blocks), list(next(_chains(results[0], recorded, model._order)))
    ends = [(part.min(), part.max()) for result in results for part, _ in result._series_parts("energy")]
    low, width = np.min(ends), np.ptp(ends) / (LEVELS - 1) or 1
    counts, runs = np.zeros((len(results), LEVELS)), np.zeros((groups, len(results)))
    levels, sums = np.zeros((groups, LEVELS)), np.zeros((len(names), groups * LEVELS))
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
    seen = counts.any(0)
    kept = np.moveaxis(sums.reshape(-1, groups, LEVELS)[..., seen], 0, -1)
    energies = model._geometry.sites * kept[..., names.index("energy")].sum(0) / counts.sum(0)[seen]
    betas = np.array([result.parameters["beta"] for result in results])
    return Histograms(betas, energies, counts[:, seen], runs, levels[:, seen], kept), names


def _doubt(result: Result, name: str) -> str:
    reason = serious([result[each].reason for each in (name, "energy") if each in result])
    if not reason and result.chains < FEWEST_GROUPS:
        tau = max(_inefficiency(result) / 2, np.nan_to_num(result[name].tau_int) if name in result else 0)
        reason = SHORT_BLOCKS if result.chains * result.steps < FEWEST_GROUPS * BLOCK * tau else ""
    return reason and f"it rests on the run at beta {result.parameters['beta']:.8g}, and there {reason}"


def _point(
    results: Sequence[Result], reweighter: Reweighter, names: Sequence[str], model: Ising | Potts
) -> tuple[dict[str, Estimate], float]:
    found, estimates = reweighter.at(model.beta), {}
    values = dict(zip(names, found.means.T, strict=True))
    with np.errstate(all="ignore"):
        for name, function in model._fluctuations().items():
            if name == "specific_heat" or f"{model._order}4" in names:
                values[name] = function(values)
    sources = [result for result, share in zip(results, found.shares, strict=True) if share > EDGE_WEIGHT]
    for name, each in values.items():
        error = jackknife_error(each)
        reason = serious([_doubt(result, name) for result in sources]) if found.covered else POOR_OVERLAP
        estimates[name] = fitted([each[0]], error, len(each) - 2, reason or ("" if error > 0 else CONSTANT))
    return estimates, found.samples


def _betas(beta: Any, temperature: Any, model: Ising | Potts) -> list[float]:
    given = np.ravel(np.array(beta if temperature is None else temperature, object)).tolist()
    if not given:
        raise ValueError(f"{'beta' if temperature is None else 'temperature'} is an empty list")

    pairs = ((each, None) if temperature is None else (beta, each) for each in given)
    return [inverse_temperature(b, t, model._critical) for b, t in pairs]


def reweight(data: Result | Sweep, *, beta: Any = None, temperature: Any = None) -> Reweighted:
    """Observables of Ising or Potts at other temperatures. All runs of one lattice are combined.

    Args:
        data: Runs that recorded "energy". With "abs_magnetization" too, they give `susceptibility` and `binder`.
        beta: An inverse temperature, or several.
        temperature: Instead of `beta`.
    """
    points, lattices = lattice_points(data), dict[Any, list[Result]]()
    for model, result in sorted(points, key=lambda point: point[0].beta):
        lattices.setdefault(varied(model, beta=0.0), []).append(result)
    models, rows = [], []
    for lattice in dict.fromkeys(varied(model, beta=0.0) for model, _ in points):
        own = [varied(lattice, beta=each) for each in _betas(beta, temperature, lattice)]
        histograms, names = _histograms(lattices[lattice], lattice)
        reweighter = Reweighter(histograms)
        models += own
        rows += [_point(lattices[lattice], reweighter, names, model) for model in own]
    first = points[0][1]
    names = [name for name in first if all(name in estimates for estimates, _ in rows)]
    columns = {name: concatenated([estimates[name] for estimates, _ in rows]) for name in names}
    return Reweighted(models, columns, [samples for _, samples in rows], first._moments)
