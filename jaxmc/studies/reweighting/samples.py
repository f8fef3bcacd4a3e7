"""The runs of a disordered lattice, as the source of its averages at other temperatures.

A series holds the mean of a sample's two replicas. So it is the pair that is reweighted, by the sum of its energies.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from jaxmc.models.lattice.base import LatticeModel
from jaxmc.results.result import Result
from jaxmc.stats.fits.sample_reweighting import AT_ONCE, SampleReweighter, SampleRun, sample_run
from jaxmc.stats.streaming.accumulator import Floats
from jaxmc.studies.reweighting.source import Source


def _with_moments(series: dict[str, Floats], order: str) -> dict[str, Floats]:
    """Add the overlap's powers, and the squares that stand for thermal variances until `_variances` has made those."""
    squares = {f"{name}_variance": series[name] ** 2 for name in ("energy", f"abs_{order}") if name in series}
    if (square := series.get("overlap2")) is not None:
        squares |= {"abs_overlap": np.sqrt(square), "overlap4": square**2}
    return series | squares


def _variances(names: Sequence[str], order: str, means: Floats) -> Floats:
    """Turn the mean squares into thermal variances, in place. A mean of two replicas has half the variance of one."""
    for name in ("energy", f"abs_{order}"):
        if name in names:
            own = names.index(f"{name}_variance")
            means[own] = 2 * (means[own] - means[names.index(name)] ** 2)
    return means


def _parts(result: Result, recorded: Sequence[str], model: LatticeModel) -> Iterator[tuple[int, Floats, Floats]]:
    for parts in zip(*(result._series_parts(name) for name in recorded), strict=True):
        chains, steps = parts[0][0].shape
        for first in range(0, chains, count := max(AT_ONCE // (16 * steps), 1)):
            own = {name: series[first : first + count] for name, (series, _) in zip(recorded, parts, strict=True)}
            values = np.stack(list(_with_moments(own, model._order).values()))
            yield first, 2 * model._geometry.sites * own["energy"], values


def source_of(results: Sequence[Result], model: LatticeModel, recorded: Sequence[str], groups: int) -> Source:
    """Reweight the runs of one lattice, which have `recorded` these observables."""
    names = list(_with_moments(dict.fromkeys(recorded, np.zeros(0)), model._order))
    groups = min(groups, *(record.run.chains for result in results for record in result._records))

    def run(result: Result) -> SampleRun:
        energy, steps = result["energy"], min(record.run.steps for record in result._records)
        tau = np.nan_to_num(energy._tau_bound, nan=steps) if np.isnan(energy.tau_int) else energy.tau_int
        spread = model._geometry.sites * (2 * result["energy_variance"].mean) ** 0.5
        parts, finish = _parts(result, recorded, model), partial(_variances, names, model._order)
        return sample_run(result.parameters["beta"], spread, steps / max(2 * tau, 1), parts, groups, finish)

    return Source(model, SampleReweighter(list(map(run, results))), names)
