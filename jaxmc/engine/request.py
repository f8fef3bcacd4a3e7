"""The arguments of a run, checked before anything compiles."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jaxmc.arguments import flag, real_number, whole_number
from jaxmc.engine import layout
from jaxmc.io.target import checked_path
from jaxmc.models import Model
from jaxmc.models.base import check_observables
from jaxmc.models.blueprint import Blueprint
from jaxmc.models.correlations import with_correlations
from jaxmc.rng import CLOCK_BITS
from jaxmc.tracing import Traced, traced
from jaxmc.updates import Update
from jaxmc.updates.soundness import choose_update

MAX_UPDATES = 2 ** (CLOCK_BITS - 3)  # leaves the clock room for the longest automatic warm-up
STEPS = 1000  # unless a target or a time limit decides


@dataclass(frozen=True)
class Options:
    """What all points of a call share."""

    chains: int
    steps: int | None  # None has no limit
    warmup: int | None  # None is automatic
    thin: int
    seed: int | None  # None is that of the file, or a fresh one
    start: Any
    observables: Mapping[str, Any]
    record: tuple[str, ...]
    correlations: bool
    target_error: dict[str, float]
    deadline: float | None  # on the monotonic clock
    out: Path | None
    checkpoint_every: float
    progress: bool | None
    observers: dict[Any, dict[str, Traced]] = field(default_factory=dict)  # traced once for each configuration

    @property
    def open_ended(self) -> bool:
        return bool(self.target_error) or self.deadline is not None


@dataclass(frozen=True)
class Request:
    """One point."""

    model: Model
    update: Update
    blueprint: Blueprint
    observers: dict[str, Traced]


def _warmup(warmup: Any) -> int | None:
    if not isinstance(warmup, str):
        return whole_number("warmup", warmup, 0, MAX_UPDATES)
    if warmup != "auto":
        raise ValueError(f"warmup must be 'auto' or a whole number of updates, not {warmup!r}")
    return None


def _targets(targets: Any) -> dict[str, float]:
    if targets is None:
        return {}
    if not isinstance(targets, Mapping) or not all(isinstance(name, str) for name in targets):
        raise TypeError(
            f"target_error must be a dict of errors by observable, such as {{'energy': 1e-4}}, not {targets!r}"
        )
    return {name: real_number(f"target_error[{name!r}]", error, positive=True) for name, error in targets.items()}


def options_of(given: Mapping[str, Any]) -> Options:
    """From the keywords of `simulate`. The time limit counts from here."""
    began, limit, record, observables = time.monotonic(), given["time_limit"], given["record"], given["observables"]
    targets, steps, thin = _targets(given["target_error"]), given["steps"], whole_number("thin", given["thin"], 1)
    if steps is not None or not (targets or limit is not None):
        steps = whole_number("steps", STEPS if steps is None else steps, 1, MAX_UPDATES)
    whole_number("steps times thin", (steps or 1) * thin, 1, MAX_UPDATES)
    if not isinstance(record, Iterable | None):
        raise TypeError(f"record must be names of observables, not {record!r}")
    if not isinstance(observables, Mapping | None):
        raise TypeError(f"observables must be a dict of functions by name, not {observables!r}")
    if (every := real_number("checkpoint_every", given["checkpoint_every"])) < 0:
        raise ValueError(f"checkpoint_every must be 0 or more seconds, not {every!r}")
    return Options(
        chains=whole_number("chains", given["chains"], 1, 2**60),
        steps=steps,
        warmup=_warmup(given["warmup"]),
        thin=thin,
        seed=None if given["seed"] is None else whole_number("seed", given["seed"], 0),
        start=given["start"],
        observables=observables or {},
        record=(record,) if isinstance(record, str) else tuple(() if record is None else record),
        correlations=flag("correlations", given["correlations"]),
        target_error=targets,
        deadline=None if limit is None else began + real_number("time_limit", limit, positive=True),
        out=None if given["out"] is None else checked_path("out", given["out"]),
        checkpoint_every=every,
        progress=None if given["progress"] is None else flag("progress", given["progress"]),
    )


def _observers(options: Options, blueprint: Blueprint) -> dict[str, Traced]:
    configuration = blueprint.configuration
    if configuration not in options.observers:
        observers = {n: traced(f"observables[{n!r}]", f, configuration) for n, f in options.observables.items()}
        check_observables("observables", {name: observer.output for name, observer in observers.items()})
        options.observers[configuration] = observers
    return options.observers[configuration]


def check_model(name: str, model: Any) -> None:
    if not isinstance(model, Model):
        raise TypeError(f"{name} must be an instance of a built-in model or of a subclass of Model, not {model!r}")


def request_of(model: Model, update: Any, options: Options) -> Request:
    blueprint, chains = model._blueprint(options.start), options.chains
    if options.correlations:
        blueprint = with_correlations(model, blueprint)
    if isinstance(blueprint.start, np.ndarray) and len(blueprint.start) not in (1, chains):
        raise ValueError(f"start holds {len(blueprint.start):,} configurations, but chains is {chains:,}")
    layout.require(layout.Memory(layout.configurations_bytes(blueprint, chains, 32 if blueprint.bits == 1 else 1)))
    return Request(model, choose_update(model, update, blueprint), blueprint, _observers(options, blueprint))
