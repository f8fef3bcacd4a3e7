"""`dynamic_exponent`."""

import json
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from jaxmc.arguments import one_of, real_number, whole_number
from jaxmc.engine import checkpoint
from jaxmc.engine.driver import same_everywhere, staffed
from jaxmc.engine.progress import progress_bar
from jaxmc.engine.request import Options, request_of
from jaxmc.engine.simulation import options_with
from jaxmc.models import Ising, Potts
from jaxmc.models.universality import off_critical
from jaxmc.parameters import identity
from jaxmc.results.campaign import EQUILIBRIUM, METHODS, Campaign
from jaxmc.results.exponent import DynamicExponent
from jaxmc.stats.errors import MIN_DOF
from jaxmc.studies.bench import Bench
from jaxmc.studies.equilibrium import Equilibrium
from jaxmc.studies.quenches import Quenches, check_relaxation
from jaxmc.studies.sizes import aspect, checked_sizes, resized
from jaxmc.updates import Update

FINISHING = 0.01  # of the time limit, for the fits and the file; at most a second
TYPICAL = 12  # a size at which every lattice has its ground state, and the default update is that of a large one


def _settings(model: Ising | Potts, update: Update, **others: Any) -> dict[str, Any]:
    name, parameters = identity(model)
    found = {"model": [name, parameters | {"size": aspect(model)}], "update": identity(update), **others}
    return dict(json.loads(json.dumps(found)))


def _adopted(kept: Any, wanted: Campaign, lengths: list[int] | None, options: Options) -> Campaign:
    """What the file holds, with the caller's own model and update."""
    cause = ""
    if not isinstance(kept, DynamicExponent):
        cause = "other results than a measurement of z"
    elif differing := [name for name, value in wanted.settings.items() if kept._campaign.settings[name] != value]:
        held = {"model": kept.model, "update": kept.update}.get(name := differing[0], kept._campaign.settings[name])
        cause = f"a run with another {name}, {held!r}"
    elif options.seed not in (None, kept.seed):
        cause = f"a run with seed {kept.seed}, not {options.seed}"
    elif lengths and (dropped := [size.length for size in kept._campaign.sizes if size.length not in lengths]):
        cause = f"the size {dropped[0]}, which this run leaves out; a run may add sizes, but not drop any"
    if cause:
        raise ValueError(f"out: {options.out} holds {cause}. {checkpoint.ADVICE}")
    return replace(wanted, seed=kept.seed, sizes=kept._campaign.sizes)


def dynamic_exponent(
    model: Ising | Potts,
    update: Update | None = None,
    *,
    sizes: Iterable[int] | None = None,
    method: str = EQUILIBRIUM,
    observable: str | None = None,
    time_limit: float = 60,
    seed: int | None = None,
    out: Any = None,
    chains: int | None = None,
    checkpoint_every: float = 60,
    progress: bool | None = None,
) -> DynamicExponent:
    """Measure z, by which an update's autocorrelation time at the critical point grows as L^z.

    Args:
        model: A template at its critical point. Its size is varied, and its shape kept.
        update: By default the model's.
        sizes: The lengths L. By default they are chosen to fit the time limit.
        method: "equilibrium" fits a time against L, and "relaxation" the decay of an ordered start against time.
        observable: Whose integrated time is fitted. By default the exponential time of the slowest mode is.
        time_limit: Seconds on the wall clock for this call.
        out: A result file to keep up. If it exists, this call adds to what it holds.
        chains: At each size. By default, as few as run at full speed.

    The other keywords are those of `simulate`.
    """
    if not isinstance(model, Ising | Potts):
        raise TypeError(f"model must be an Ising or a Potts model, whose size can be varied, not {model!r}")
    limit = real_number("time_limit", time_limit, positive=True)
    given = {"seed": seed, "out": out, "checkpoint_every": checkpoint_every, "progress": progress}
    options = options_with(chains=32, time_limit=limit - min(FINISHING * limit, 1), **given)
    update = request_of(resized(model, TYPICAL * min(aspect(model))), update, options).update
    if not isinstance(observable, str | None):
        raise TypeError(f"observable must be the name of one, not {observable!r}")
    if relaxing := one_of("method", method, METHODS) != EQUILIBRIUM:
        check_relaxation(model, update, observable)
    lengths = None if sizes is None else checked_sizes(sizes, model, update, 1 if relaxing else 2)
    chains = None if chains is None else whole_number("chains", chains, MIN_DOF + 1, 2**24)
    for length in lengths or ():
        request_of(resized(model, length), update, replace(options, chains=chains or 32))
    settings = _settings(model, update, method=method, observable=observable, chains=chains)
    if doubt := off_critical(model):
        warnings.warn(doubt, stacklevel=2)
    with staffed(options) as crew, crew.watch.listening(), checkpoint.claim(options.out, crew.peers) as kept:
        same_everywhere(crew.peers, [settings, lengths, options.seed, bool(options.out)])
        campaign = Campaign(model, update, settings, checkpoint.agreed_seed(options.seed, crew.peers), ())
        campaign = _adopted(kept[0], campaign, lengths, options) if kept else campaign
        with progress_bar(options.progress, crew.peers.rank) as stage:
            bench = Bench(campaign, options, crew, stage)
            if options.out:  # a file that cannot be written shows now, and not after the work
                bench.save(interrupted=True)
            try:
                (Quenches if relaxing else Equilibrium)(bench).run(lengths)
            except KeyboardInterrupt:
                crew.watch.interrupt()
        if crew.watch.signal and not bench.campaign.sizes:
            raise KeyboardInterrupt
        found = bench.save(interrupted=bool(crew.watch.signal))
    if found.interrupted:
        again = f". The same call goes on from {options.out}" if options.out else ""
        warnings.warn(f"interrupted: the result holds {found.seconds:,.0f} s of measurements{again}", stacklevel=2)
    return found
