"""The one driver: check, tune, warm up, measure, review."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from jax import Array

from jaxmc.arguments import flag, one_of, whole_number
from jaxmc.engine import layout
from jaxmc.engine.ensemble import Ensemble, Snapshot
from jaxmc.engine.progress import Stage, progress_bar
from jaxmc.engine.request import Request, checked
from jaxmc.engine.review import Review
from jaxmc.engine.warmup import WarmUp, bound_for, warm_up, warm_up_for
from jaxmc.models import Model
from jaxmc.results.result import Result, Run
from jaxmc.rng import MAX_INDEX
from jaxmc.updates import Update
from jaxmc.updates.parts import leaves, mapped
from jaxmc.updates.resolve import resolve, stream_key
from jaxmc.updates.scalar import route_for
from jaxmc.updates.soundness import flaw
from jaxmc.updates.tuning import first_guess, pilot_for, tune


@contextmanager
def _threads() -> Iterator[Executor]:
    pool = ThreadPoolExecutor(layout.workers(), thread_name_prefix="jaxmc")
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _ensemble(request: Request, update: Update, pool: Executor) -> Ensemble:
    """The request's ensemble, not yet begun. Raise if it cannot record what is asked, or cannot fit."""
    blueprint, chains = request.blueprint, request.chains
    kernel = resolve(request.model, update, blueprint, route_for(chains))
    key = stream_key(request.seed, request.model, update, kernel)
    ensemble = Ensemble(kernel, blueprint, request.observers, key, chains, pool)
    meter = ensemble.meter
    recorded = sum(math.prod(meter.shapes[one_of("record", name, meter.recordable)]) for name in request.record)
    state = layout.configurations_bytes(
        ensemble.blueprint, chains, kernel.lanes, bool(request.observers or blueprint.survey)
    )
    state += 2.0 * chains * meter.block * ensemble.tally_bytes
    layout.require(layout.Memory(state, meter.statistics_bytes(request.steps), 8.0 * recorded * chains * request.steps))
    whole_number("chains", chains, 1, MAX_INDEX // 2)
    return ensemble


def _tuned(request: Request, update: Update, pool: Executor, stage: Stage) -> Update:
    """Tune a plain update on a pilot ensemble with a stream of its own. The run then starts afresh."""
    model, guess = request.model, first_guess(update)
    if guess is update:
        return update
    blueprint, chains = pilot_for(model, guess, request.blueprint)
    route = route_for(1)  # one that does not depend on the settings, so that trying several compiles only once
    kernel = resolve(model, guess, blueprint, route)
    pilot = Ensemble(kernel, blueprint, {}, stream_key(["pilot", request.seed], model, guess, kernel), chains, pool)
    pilot.on_chunk = stage("tuning", None)
    pilot.begin(thinned=False)

    def trial(update: Update, updates: int, name: str) -> tuple[float, Snapshot]:
        pilot.program = replace(pilot.program, kernel=resolve(model, update, blueprint, route))
        pilot.reset()
        pilot.measure(updates)
        return pilot.evidence().estimate(name).mean, pilot.snapshot()

    return tune(guess, blueprint, trial)


def _measured(request: Request, ensemble: Ensemble, warm: WarmUp, stage: Stage) -> Review:
    chains, steps, thin = request.chains, request.steps, request.thin
    ensemble.on_chunk = stage("measuring", steps * thin)
    ensemble.reset({name: np.empty((chains, steps, *ensemble.meter.shapes[name])) for name in request.record})
    try:
        ensemble.measure(steps, thin)
    except KeyboardInterrupt:
        if ensemble.position.steps == 0:
            raise
    return Review(ensemble, ensemble.evidence(), warm, thin)


def _warmed_and_measured(request: Request, ensemble: Ensemble, stage: Stage) -> Review:
    """A long run can show a bias that hid in the noise of the automatic warm-up. It then becomes warm-up itself."""
    bound = bound_for(request.steps * request.thin)
    while True:
        ensemble.on_chunk = stage("warming up", request.warmup)
        warm = warm_up(ensemble, bound) if request.warmup is None else warm_up_for(ensemble, request.warmup)
        review = _measured(request, ensemble, warm, stage)
        may_repeat = warm.automatic and warm.settled and 2 * ensemble.position.clock <= bound
        if not (may_repeat and review.steps == request.steps and review.start()):
            return review


def _run(request: Request, pool: Executor, stage: Stage) -> Result:
    update = mapped(request.update, first_guess)
    ensemble = _ensemble(request, update, pool)  # before any tuning, so that a refusal comes at once
    if any(first_guess(leaf) is not leaf for leaf in leaves(request.update)):
        update = mapped(request.update, lambda leaf: _tuned(request, leaf, pool, stage))
        ensemble = _ensemble(request, update, pool)
    stage("compiling", None)
    ensemble.begin(thinned=request.thin > 1)
    review = _warmed_and_measured(request, ensemble, stage)

    evidence = replace(review.evidence, doubts=review.doubts(flaw(request.model, update)))
    lengths = review.steps, request.thin, review.warm.updates
    run = Run(request.model, update, request.chains, *lengths, request.seed, review.steps < request.steps)
    blueprint = replace(request.blueprint, order=(*request.blueprint.order, *ensemble.meter.order))
    return Result(run, evidence, ensemble.series, ensemble.snapshot(), blueprint)


def simulate(
    model: Model,
    update: Update | None = None,
    *,
    chains: int = 1024,
    steps: int = 1000,
    warmup: int | Literal["auto"] = "auto",
    thin: int = 1,
    seed: int | None = None,
    start: Any = None,
    observables: Mapping[str, Callable[[Array], Array]] | None = None,
    record: Iterable[str] = (),
    correlations: bool = False,
    progress: bool | None = None,
) -> Result:
    """Run independent chains of a model, and estimate its observables.

    Ctrl-C during the measurements returns what has been measured, with a warning. Before them it is raised.

    Args:
        model: What to sample.
        update: How chains move. By default, the model's fastest sound update.
        chains: How many chains.
        steps: Measurements on each chain.
        warmup: Updates before measuring. "auto" goes on until the start is forgotten, within a bound.
        thin: Updates for each measurement.
        seed: By default a fresh one, which the result reports.
        start: "ordered", "random", "both" (alternately), a configuration, or one for each chain.
        observables: Further observables by name, each a JAX function of one chain's configuration.
        record: The observables whose series are kept.
        correlations: Whether to measure a lattice's `correlation` function and `correlation_length` too.
        progress: Whether to show a progress bar. By default, on a terminal.

    Raises:
        ValueError, TypeError: An argument is bad, or the run would not fit in memory.
    """
    request = checked(
        model,
        update,
        chains=chains,
        steps=steps,
        warmup=warmup,
        thin=thin,
        seed=seed,
        start=start,
        observables=observables,
        record=record,
        correlations=correlations,
    )
    with _threads() as pool, progress_bar(None if progress is None else flag("progress", progress)) as stage:
        result = _run(request, pool, stage)
    if result.interrupted:
        warnings.warn(f"interrupted: the result holds {result.steps:,} of {request.steps:,} steps", stacklevel=2)
    return result
