"""The arguments of a run, checked before anything compiles."""

import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmc.arguments import flag, whole_number
from jaxmc.engine import layout
from jaxmc.models import Model
from jaxmc.models.base import check_observables
from jaxmc.models.blueprint import Blueprint
from jaxmc.models.correlations import with_correlations
from jaxmc.rng import CLOCK_BITS
from jaxmc.tracing import Traced, traced
from jaxmc.updates import Update
from jaxmc.updates.soundness import choose_update

MAX_UPDATES = 2 ** (CLOCK_BITS - 3)  # leaves the clock room for the longest automatic warm-up


@dataclass(frozen=True)
class Request:
    model: Model
    update: Update
    blueprint: Blueprint
    chains: int
    steps: int
    warmup: int | None  # None is automatic
    thin: int
    seed: int
    observers: dict[str, Traced]
    record: tuple[str, ...]


def _observers(observables: Any, blueprint: Blueprint) -> dict[str, Traced]:
    if not isinstance(observables, Mapping | None):
        raise TypeError(f"observables must be a dict of functions by name, not {observables!r}")
    functions = (observables or {}).items()
    observers = {name: traced(f"observables[{name!r}]", f, blueprint.configuration) for name, f in functions}
    check_observables("observables", {name: observer.output for name, observer in observers.items()})
    return observers


def _warmup(warmup: Any) -> int | None:
    if not isinstance(warmup, str):
        return whole_number("warmup", warmup, 0, MAX_UPDATES)
    if warmup != "auto":
        raise ValueError(f"warmup must be 'auto' or a whole number of updates, not {warmup!r}")
    return None


def checked(
    model: Any,
    update: Any,
    *,
    chains: Any,
    steps: Any,
    warmup: Any,
    thin: Any,
    seed: Any,
    start: Any,
    observables: Any,
    record: Any,
    correlations: Any,
) -> Request:
    if not isinstance(model, Model):
        raise TypeError(f"model must be an instance of a built-in model or of a subclass of Model, not {model!r}")
    chains = whole_number("chains", chains, 1, 2**60)
    steps, thin = whole_number("steps", steps, 1, MAX_UPDATES), whole_number("thin", thin, 1, MAX_UPDATES)
    whole_number("steps times thin", steps * thin, 1, MAX_UPDATES)
    warmup = _warmup(warmup)
    seed = secrets.randbits(48) if seed is None else whole_number("seed", seed, 0)  # 48 bits survive any JSON reader
    if not isinstance(record, Iterable | None):
        raise TypeError(f"record must be names of observables, not {record!r}")
    names = (record,) if isinstance(record, str) else tuple(() if record is None else record)

    blueprint = model._blueprint(start)
    if flag("correlations", correlations):
        blueprint = with_correlations(model, blueprint)
    if isinstance(blueprint.start, np.ndarray) and len(blueprint.start) not in (1, chains):
        raise ValueError(f"start holds {len(blueprint.start):,} configurations, but chains is {chains:,}")
    layout.require(layout.Memory(layout.configurations_bytes(blueprint, chains, 32 if blueprint.bits == 1 else 1)))
    update = choose_update(model, update, blueprint)
    return Request(
        model, update, blueprint, chains, steps, warmup, thin, seed, _observers(observables, blueprint), names
    )
