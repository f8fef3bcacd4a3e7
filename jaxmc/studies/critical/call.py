"""`critical_point`."""

import json
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from jaxmc.arguments import real_number
from jaxmc.engine.context import Context
from jaxmc.engine.driver import drive, refusal
from jaxmc.engine.options import Options, options_of
from jaxmc.engine.point import point_of
from jaxmc.models.base import require_built_in_weight
from jaxmc.models.lattice.base import LatticeModel
from jaxmc.parameters import identity
from jaxmc.studies.critical.method import Narrowing
from jaxmc.studies.critical.result import READERS, CriticalPoint
from jaxmc.studies.critical.samples import AcrossSamples
from jaxmc.studies.critical.search import default_range
from jaxmc.studies.critical.survey import Survey
from jaxmc.studies.exponent.sizes import aspect, checked_sizes, resized, typical_length
from jaxmc.studies.resuming import check_lengths, check_seed
from jaxmc.updates.base import Update

FINISHING = 0.02  # of the time limit, for the fits and the file; at most a second
WIDEST = 1000  # the ratio of the ends of a range that begins at 0


def _range(beta: Any, model: LatticeModel) -> tuple[float, float]:
    if beta is None:
        return default_range(model)
    if isinstance(beta, str) or not isinstance(beta, Iterable) or len(ends := list(beta)) != 2:
        raise ValueError(f"beta must be the two ends of a range to search, such as (0.1, 1), not {beta!r}")
    low, high = sorted(real_number("beta", end) for end in ends)
    if low < 0 or low == high:
        raise ValueError(f"beta must be two different numbers of 0 or more, not {beta!r}")
    return low or max(min(default_range(model)[0], high / 2), high / WIDEST), high


def _adopted(kept: CriticalPoint, wanted: Survey, lengths: list[int] | None, options: Options) -> Survey:
    """Return the survey that the file holds, with the caller's own model, or refuse another one."""
    held = kept._survey
    if differing := [name for name, value in wanted.settings.items() if held.settings[name] != value]:
        shown = (held.settings | {"model": held.model})[differing[0]]
        raise refusal(options.out, f"a run with another {differing[0]}, {shown!r}")
    check_seed(held.seed, options)
    check_lengths((size.length for size in held.sizes), lengths, options)
    return replace(held, model=wanted.model)


def critical_point(
    model: LatticeModel,
    update: Update | None = None,
    *,
    beta: tuple[float, float] | None = None,
    sizes: Iterable[int] | None = None,
    time_limit: float = 60,
    seed: int | None = None,
    out: Any = None,
    checkpoint_every: float = 60,
    progress: bool | None = None,
) -> CriticalPoint:
    """Find the transition of a lattice model, and measure β_c, nu, gamma/nu, beta/nu and the Binder cumulant there.

    It ends early, and says why, if there is no continuous transition to measure.

    Args:
        model: A template. Its size and its temperature are varied, and its shape is kept.
        update: By default the faster, at each size, of the model's default and a cluster update that fits.
        beta: The ends of the range to search. By default a wide one around the estimate of mean-field theory.
        sizes: The lengths L. By default they are chosen to fit the time limit.
        time_limit: Seconds on the wall clock for this call.
        out: A result file to keep up. If it exists, this call adds to what it holds.

    The other keywords are those of `simulate`.
    """
    if not isinstance(model, LatticeModel):
        raise TypeError(f"model must be a lattice model, whose size can be varied, not {model!r}")
    if fixed := model._fixed_size():
        raise ValueError(f"a critical point is found by comparing the sizes of one model, and {fixed}")
    require_built_in_weight(model, "the energy and the critical point")
    limit = real_number("time_limit", time_limit, positive=True)
    given = {"seed": seed, "out": out, "checkpoint_every": checkpoint_every, "progress": progress}
    options = options_of(chains=64, time_limit=limit - min(FINISHING * limit, 1), independence="pairwise", **given)
    template = resized(model, typical_length(model))
    searched = _range(beta, template)
    template = template._varied(beta=(searched[0] * searched[1]) ** 0.5)
    checked = point_of(template, update, options).update
    if checked._conserves():
        raise ValueError("update: this one keeps the magnetisation, whose fluctuations show the transition")
    lengths = None if sizes is None else checked_sizes(sizes, template, checked, 2)
    for length in lengths or ():
        point_of(resized(template, length), update, options)
    name, parameters = identity(template)
    named = [name, {key: value for key, value in parameters.items() if key != "beta"} | {"size": aspect(model)}]
    settings = json.loads(json.dumps({"model": named, "update": update and identity(checked), "beta": searched}))

    def begin(context: Context, kept: CriticalPoint | None) -> Narrowing:
        context.require_same([settings, lengths, options.seed, bool(options.out)])
        survey = Survey(model, settings, context.agreed_seed(options.seed))
        kind = AcrossSamples if model._disorder else Narrowing
        return kind(survey if kept is None else _adopted(kept, survey, lengths, options), update, lengths, context)

    return drive(begin, READERS, options)
