"""The warm-up: run it, and judge from its late half whether the chains have forgotten their start.

Where chains are short no test on the measurements themselves has any power, so the warm-up must be long enough in
itself. It has settled once its late half shows no drift and spans several autocorrelation times. Whatever bias
could hide in the noise of that half, which shrinks as chains are added, has then decayed by a further exp(-6).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxmc.engine.ensemble import Ensemble
from jaxmc.results.evidence import Evidence
from jaxmc.stats.start import drift, neighbour_correlation

SHORTEST = 64  # updates
JUDGED = 16  # updates, below which a warm-up given by hand shows nothing
LONGEST = 2**15  # updates, or `RUNS` times the run if that is more
RUNS = 4
SPAN = 6  # autocorrelation times in the late half
SAMPLES = 100  # autocorrelation times in it over all chains, so that they are not badly underestimated
MAX_CORRELATION = 0.25  # between neighbouring quarters; it is what a single mode has at `SPAN`
DRIFT_CHANCE = 1e-3  # a false alarm only doubles the warm-up
PATIENCE = 1024  # updates, before a hopeless warm-up is given up


@dataclass(frozen=True)
class WarmUp:
    updates: int
    settled: bool
    automatic: bool
    tau: float = 0  # in updates: the longest autocorrelation time of its late half, or a lower bound


def slowest_time(evidence: Evidence, names: Sequence[str]) -> float:
    times = [evidence.judged[name].times.best[evidence.columns[name].components] for name in names]
    return float(np.nan_to_num(np.concatenate(times)).max())


def start_bias(evidence: Evidence, names: Sequence[str], chance: float, period: int) -> dict[str, float]:
    """The observables that demonstrably drift, with their bias in error bars. `chance` is shared between them."""
    entries = sum(int(np.prod(evidence.columns[name].shape)) for name in names)
    biases = {}
    for name in names:
        judged, column = evidence.judged[name], evidence.columns[name]
        biases[name] = float(
            drift(column.summary, judged.errors.error, chance / entries, period)[column.components].max()
        )
    return {name: bias for name, bias in biases.items() if bias > 0}


def _stage(ensemble: Ensemble, steps: int, automatic: bool) -> tuple[WarmUp, float]:
    """Measure the late half. Also return the time of a mode that outlasts it, from how little that has decayed."""
    ensemble.reset()
    ensemble.measure(steps)
    evidence, watched = ensemble.evidence(), ensemble.watched
    tau, levelled, lasting = slowest_time(evidence, watched), True, 0.0
    for column in (evidence.columns[name] for name in watched):
        correlations, noise, size = neighbour_correlation(column.summary)
        correlation = float(correlations[column.components].max())
        levelled &= correlation - 3.5 * noise < MAX_CORRELATION
        lasting = max(lasting, 2 / 3 * size / max(1 - correlation, 1e-9) if correlation > 0.9 else 0)
    long_enough = steps >= SPAN * tau and steps * ensemble.chains >= SAMPLES * tau
    drifting = start_bias(evidence, watched, DRIFT_CHANCE, ensemble.program.kernel.period)
    return WarmUp(ensemble.position.clock, long_enough and levelled and not drifting, automatic, tau), lasting


def warm_up_for(ensemble: Ensemble, updates: int) -> WarmUp:
    """A warm-up of a given length. It is judged as the automatic one would be at that length."""
    late = updates // 2 if updates >= JUDGED else 0
    ensemble.skip(updates - late)
    return _stage(ensemble, late, automatic=False)[0] if late else WarmUp(updates, settled=False, automatic=False)


def bound_for(run_updates: int) -> int:
    return max(LONGEST, RUNS * run_updates)


def warm_up(ensemble: Ensemble, bound: int) -> WarmUp:
    """Double the warm-up until it has settled, reaches its bound, or plainly could not settle within the bound.

    Called again, it counts all that the chains have done so far as its early half.
    """
    ensemble.skip(max(0, SHORTEST // 2 - ensemble.position.clock))
    while True:
        so_far, lasting = _stage(ensemble, ensemble.position.clock, automatic=True)
        hopeless = so_far.updates >= PATIENCE and lasting > bound / 4
        if so_far.settled or hopeless or 2 * so_far.updates > bound:
            return so_far
