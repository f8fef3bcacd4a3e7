"""`dynamic_exponent`."""

import json
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from jaxmc.arguments import one_of, real_number, whole_number
from jaxmc.engine.context import Context
from jaxmc.engine.driver import drive, refusal
from jaxmc.engine.options import Options, options_of
from jaxmc.engine.point import point_of
from jaxmc.models.lattice.base import LatticeModel
from jaxmc.parameters import identity
from jaxmc.stats.verdict.errors import MIN_DOF
from jaxmc.studies.exponent.autocorrelation_times import AutocorrelationTimes
from jaxmc.studies.exponent.campaign import EQUILIBRIUM, METHODS, Campaign
from jaxmc.studies.exponent.longest_wave import check_wave, is_measured
from jaxmc.studies.exponent.method import AcrossSizes
from jaxmc.studies.exponent.quenches import Quenches, check_relaxation
from jaxmc.studies.exponent.result import READERS, DynamicExponent
from jaxmc.studies.exponent.sizes import aspect, checked_sizes, resized, typical_length
from jaxmc.studies.exponent.uncertain_point import check_code, template_of
from jaxmc.studies.measured_point import HasCriticalPoint
from jaxmc.studies.resuming import check_lengths, check_seed
from jaxmc.updates.base import Update

FINISHING = 0.01  # of the time limit, for the fits and the file; at most a second


def _settings(model: LatticeModel, update: Update, **others: Any) -> dict[str, Any]:
    name, parameters = identity(model)
    settings = {"model": [name, parameters | {"size": aspect(model)}], "update": identity(update), **others}
    return dict(json.loads(json.dumps(settings)))


def _adopted(kept: DynamicExponent, wanted: Campaign, lengths: list[int] | None, options: Options) -> Campaign:
    """Return the campaign that the file holds, with the caller's own model and update, or refuse another one."""
    settings = kept._campaign.settings
    if differing := [name for name in wanted.settings | settings if settings.get(name) != wanted.settings.get(name)]:
        held = {"model": kept.model, "update": kept.update}.get(name := differing[0], settings.get(name))
        raise refusal(options.out, f"a run with another {name}, {held!r}")
    check_seed(kept.seed, options)
    check_lengths((size.length for size in kept._campaign.sizes), lengths, options)
    return replace(wanted, seed=kept.seed, sizes=kept._campaign.sizes, devices=kept.devices)


def dynamic_exponent(
    model: LatticeModel | HasCriticalPoint,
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
        model: A template at its critical point. Its size is varied, and its shape kept. Or the result of
            `critical_point`, whose errors then enter that of z.
        update: By default the model's.
        sizes: The lengths L. By default they are chosen to fit the time limit.
        method: "equilibrium" fits a time against L, and "relaxation" the decay of an ordered start against time.
        observable: Whose integrated time is fitted. By default the exponential time of the slowest mode is,
            which under `Kawasaki` is the longest wave of the order parameter.
        time_limit: Seconds on the wall clock for this call.
        out: A result file to keep up. If it exists, this call adds to what it holds.
        chains: At each size. By default, as few as run at full speed.

    The other keywords are those of `simulate`.
    """
    model, statics = template_of(model) if isinstance(model, HasCriticalPoint) else (model, None)
    if not isinstance(model, LatticeModel):
        raise TypeError(f"model must be a lattice model, whose size can be varied, or a critical point, not {model!r}")
    check_code(model)
    if fixed := model._fixed_size():
        raise ValueError(f"z compares the sizes of one model, and {fixed}")
    limit = real_number("time_limit", time_limit, positive=True)
    given = {"seed": seed, "out": out, "checkpoint_every": checkpoint_every, "progress": progress}
    options = options_of(chains=32, independence="pairwise", time_limit=limit - min(FINISHING * limit, 1), **given)
    update = point_of(resized(model, typical_length(model)), update, options).update
    if any(leaf._joins_replicas for leaf in update._leaves()):
        raise ValueError("update: z is measured on replicas that move independently, which these do not")
    if not isinstance(observable, str | None):
        raise TypeError(f"observable must be the name of one, not {observable!r}")
    if relaxing := one_of("method", method, METHODS) != EQUILIBRIUM:
        check_relaxation(model, update, observable, statics)
    elif is_measured(model, update, observable):
        check_wave(model)
    lengths = None if sizes is None else checked_sizes(sizes, model, update, 1 if relaxing else 2)
    chains = None if chains is None else whole_number("chains", chains, MIN_DOF + 1, 2**24)
    for length in lengths or ():
        point_of(resized(model, length), update, replace(options, chains=chains or 32))
    settings = _settings(model, update, method=method, observable=observable, chains=chains)
    if statics:
        settings["critical point"] = statics._asdict()
    elif doubt := model._off_critical():
        warnings.warn(doubt, stacklevel=2)

    def begin(context: Context, kept: DynamicExponent | None) -> AcrossSizes:
        context.require_same([settings, lengths, options.seed, bool(options.out)])
        campaign = Campaign(model, update, settings, context.agreed_seed(options.seed), ())
        campaign = campaign if kept is None else _adopted(kept, campaign, lengths, options)
        return (Quenches if relaxing else AutocorrelationTimes)(campaign, lengths, context)

    return drive(begin, READERS, options)
