"""`efficiency`: what several updates cost at equal accuracy."""

import math
import time
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxmc.arguments import one_of, one_or_more, real_number
from jaxmc.engine import simulate
from jaxmc.engine.request import check_model, request_of
from jaxmc.engine.simulation import options_with
from jaxmc.models import Model
from jaxmc.models.processes import Drifting
from jaxmc.results import Result
from jaxmc.results.efficiency import Cost, Efficiency
from jaxmc.updates import Update

SHORTEST = 0.2  # of the time limit, for which the updates are timed even if compiling has used it up


def _run(model: Model, update: Update | None, **keywords: Any) -> Result:
    result = simulate(model, update, **keywords)
    if result.interrupted:
        raise KeyboardInterrupt
    return result


def _cost(result: Result, name: str, seconds: float) -> Cost:
    """The warm-up costs as much for each update as the measurements do, and a long run would not notice it."""
    estimate, updates = result[name], result.warmup + result.steps
    sweeps = result.sweeps_per_step if math.isfinite(result.sweeps_per_step) else 1
    each = seconds / updates if result.steps else math.nan
    if math.isfinite(estimate.tau_int):  # it is known far better than the error of the mean is
        rate, relative = result.chains / (2 * estimate.tau_int * each), estimate.tau_int_error / estimate.tau_int
    else:
        rate, relative = estimate.ess / (each * result.steps or math.nan), math.sqrt(2 / (estimate.dof or math.nan))
    taus = sweeps * estimate.tau_int, sweeps * estimate.tau_int_error
    return Cost(
        result, *taus, each / (sweeps * result.chains), rate, rate * relative, estimate.reliable, estimate.reason
    )


def efficiency(
    model: Model,
    updates: Iterable[Update | None],
    *,
    observable: str | None = None,
    chains: int = 1024,
    time_limit: float = 60,
    seed: int | None = None,
    progress: bool | None = None,
) -> Efficiency:
    """Time several updates on one model, in turn: tau_int, the time for a sweep, and effective samples a second.

    Args:
        model: What to sample.
        updates: What to compare.
        observable: Whose samples count. By default the first of the model's table.
        time_limit: Seconds for the call. What compiling leaves is shared equally.

    The other keywords are those of `simulate`.
    """
    check_model("model", model)
    if isinstance(model, Drifting):
        raise ValueError(f"{model!r} has no equilibrium, and so no effective samples")
    time_limit = real_number("time_limit", time_limit, positive=True)
    options = options_with(chains=chains, time_limit=time_limit, seed=seed, progress=progress)
    requests = [request_of(model, update, options) for update in one_or_more("updates", updates, Update)]
    compiled: list[Result] = []
    for request in requests:  # a run too short to matter, which compiles and tunes
        seed = compiled[0].seed if compiled else seed
        compiled.append(_run(model, request.update, chains=chains, steps=1, warmup=0, seed=seed, progress=progress))
        names = [name for name in compiled[-1] if np.ndim(compiled[-1][name].mean) == 0]
        if observable is None and not names:
            raise ValueError(f"observable must be a single number, and {model!r} has none")
        observable = one_of("observable", names[0] if observable is None else observable, names)
    costs: list[Cost] = []
    for first in compiled:
        began = time.monotonic()
        left = ((options.deadline or 0) - began) / (len(compiled) - len(costs))
        share = max(left, SHORTEST * time_limit / len(compiled))
        result = _run(model, first.update, chains=chains, time_limit=share, seed=first.seed, progress=progress)
        costs.append(_cost(result, str(observable), time.monotonic() - began))
    return Efficiency(str(observable), tuple(costs))
