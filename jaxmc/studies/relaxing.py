"""`relaxation`: the mean over the chains at each time after the start."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from jax import Array

from jaxmc.engine import layout
from jaxmc.engine.checkpoint import agreed_seed
from jaxmc.engine.driver import staffed
from jaxmc.engine.progress import progress_bar
from jaxmc.engine.request import check_model, request_of
from jaxmc.engine.runner import Runner, ready_point
from jaxmc.engine.simulation import options_with
from jaxmc.models import Ising, Model, Potts
from jaxmc.results.record import Run
from jaxmc.results.relaxation import Relaxation
from jaxmc.stats import Estimate
from jaxmc.stats.accumulator import Floats
from jaxmc.stats.estimate import concatenated
from jaxmc.stats.groups import GROUPS, group_sums
from jaxmc.stats.summary import Summary, variance_of
from jaxmc.stats.verdict import judge
from jaxmc.updates import Update


def _at_each_time(series: Floats, doubt: str) -> Estimate:
    """Each time is a run of one step."""
    values = series.reshape(len(series), -1).T
    with np.errstate(all="ignore"):
        judged = judge(Summary(1, values, np.ones(1, int), variance_of(values)[None]))
    return judged.estimate(slice(None), series.shape[1:], doubt)


def relaxation(
    model: Model,
    update: Update | None = None,
    *,
    chains: int = 1024,
    steps: int = 100,
    thin: int = 1,
    seed: int | None = None,
    start: Any = None,
    observables: Mapping[str, Callable[[Array], Array]] | None = None,
    progress: bool | None = None,
) -> Relaxation:
    """The mean of each observable over the chains, after `thin`, 2 `thin`, ... updates. There is no warm-up.

    A lattice starts "ordered" by default, and any other model as in `simulate`, whose keywords these are.
    """
    check_model("model", model)
    start = "ordered" if start is None and isinstance(model, Ising | Potts) else start
    given = {"chains": chains, "steps": steps, "thin": thin, "seed": seed, "start": start}
    options = options_with(**given, observables=observables, progress=progress)
    request, wanted, done = request_of(model, update, options), options.steps or 0, 0
    estimates, sums = defaultdict(list), defaultdict(list)
    with staffed(options) as crew, crew.watch.listening(), progress_bar(options.progress, crew.peers.rank) as stage:
        point = ready_point(request, options, agreed_seed(options.seed, crew.peers), crew, stage)
        runner = Runner(point, crew, stage, thinned=options.thin > 1)
        meter, groups = runner.ensemble.full_meter, min(options.chains, GROUPS)
        names = [name for name in dict.fromkeys([*request.blueprint.order, *meter.order]) if name in meter.recordable]
        numbers = sum(int(np.prod(meter.shapes[name])) for name in names)
        layout.require(layout.Memory(0, series=16.0 * numbers * (groups * wanted + options.chains)))
        runner.follow(names)
        while done < wanted and not crew.watch.stopped:
            stretch = runner.measure(names, min(wanted - done, runner.longest(numbers)), options.thin, "relaxing")
            done += runner.ensemble.steps
            for name, series in stretch.items() if runner.ensemble.steps else ():
                estimates[name].append(_at_each_time(series, runner.ensemble.doubt()))
                sums[name].append(group_sums(series, groups))
    if not done:
        raise KeyboardInterrupt
    if done < wanted:
        warnings.warn(f"interrupted: the result holds {done:,} of {wanted:,} steps", stacklevel=2)
    return Relaxation(
        Run(model, point.update, options.chains, done, options.thin, 0, point.seed, done < wanted),
        {name: concatenated(parts) for name, parts in estimates.items()},
        {name: np.concatenate(parts, 1) for name, parts in sums.items()},
        request.blueprint.moments,
    )
