"""Runs that keep the mean over the chains at each time after the start, and no time average."""

import warnings
from collections import defaultdict

import numpy as np

from jaxmc.arguments import one_of
from jaxmc.engine import layout
from jaxmc.engine.checkpoint import agreed_seed
from jaxmc.engine.driver import staffed
from jaxmc.engine.progress import progress_bar
from jaxmc.engine.request import Options, Request
from jaxmc.engine.runner import Runner, ready_point
from jaxmc.results.record import Run
from jaxmc.results.relaxation import Relaxation
from jaxmc.stats import Estimate
from jaxmc.stats.accumulator import Floats
from jaxmc.stats.estimate import concatenated
from jaxmc.stats.groups import GROUPS, group_sums
from jaxmc.stats.independent import one_step_each


def _at_each_time(series: Floats, doubt: str) -> Estimate:
    return one_step_each(series.reshape(len(series), -1).T).estimate(slice(None), series.shape[1:], doubt)


def relax(request: Request, options: Options) -> Relaxation:
    wanted, done, chains = options.steps or 0, 0, options.chains
    estimates, sums, recorded = defaultdict(list), defaultdict(list), defaultdict(list)
    with staffed(options) as crew, crew.watch.listening(), progress_bar(options.progress, crew.peers.rank) as stage:
        point = ready_point(request, options, agreed_seed(options.seed, crew.peers), crew, stage)
        runner = Runner(point, crew, stage, thinned=options.thin > 1)
        meter, groups = runner.ensemble.full_meter, min(chains, GROUPS)
        names = [name for name in dict.fromkeys([*request.blueprint.order, *meter.order]) if name in meter.recordable]
        sizes = {name: int(np.prod(meter.shapes[name])) for name in names}
        numbers, kept = sum(sizes.values()), sum(sizes[one_of("record", name, names)] for name in options.record)
        layout.require(layout.Memory(0, series=16.0 * (numbers * (groups * wanted + chains) + kept * chains * wanted)))
        runner.follow(names)
        while done < wanted and not crew.watch.stopped:
            stretch = runner.measure(names, min(wanted - done, runner.longest(numbers)), options.thin, "relaxing")
            done += runner.ensemble.steps
            for name, series in stretch.items() if runner.ensemble.steps else ():
                estimates[name].append(_at_each_time(series, runner.ensemble.doubt()))
                sums[name].append(group_sums(series, groups))
                if name in options.record:
                    recorded[name].append(series)
    if not done:
        raise KeyboardInterrupt
    if done < wanted:
        warnings.warn(f"interrupted: the result holds {done:,} of {wanted:,} steps", stacklevel=3)
    return Relaxation(
        Run(request.model, point.update, chains, done, options.thin, 0, point.seed, done < wanted),
        {name: concatenated(parts) for name, parts in estimates.items()},
        {name: np.concatenate(parts, 1) for name, parts in sums.items()},
        request.blueprint.moments,
        {name: np.concatenate(parts, 1) for name, parts in recorded.items()},
        runner.ensemble.snapshot(),
    )
