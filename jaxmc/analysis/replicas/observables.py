"""The replica study of one observable of a `Result`, whose chains are the replicas."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmc.analysis.replicas.call import Plan, study_of
from jaxmc.analysis.replicas.result import Origin, ReplicaStudy
from jaxmc.arguments import listing
from jaxmc.models.base import Model
from jaxmc.results.report import named
from jaxmc.results.result import Result
from jaxmc.stats.verdict.doubt import HARMLESS, Kind, serious

# These doubts are about the error of the pooled mean, or about short chains as such. They show no bias.
UNBIASED = (*HARMLESS, Kind.OUTLASTING, Kind.SKEWED, Kind.SLOW_MODE, Kind.CURVED)
DIFFERENT_SAMPLES = (
    "with disorder each chain is another sample, and a replica study needs chains of one model: "
    "run result.sample(i) for that"
)


@dataclass(frozen=True)
class Observable:
    """An observable's name, the series that it is made of, and the function of their means if it is not just one."""

    name: str
    inputs: tuple[str, ...]
    function: Callable[[Mapping[str, Any]], Any] | None = None

    @classmethod
    def of_model(cls, model: Model, name: str) -> "Observable":
        """Return a model's observable. For one such as the Binder cumulant, a trial call shows which means it reads."""
        if (function := model._blueprint(None).outline.derived.get(name)) is None:
            return cls(name, (name,))
        means: dict[str, Any] = defaultdict(lambda: np.float64(1))
        with np.errstate(all="ignore"):
            function(means)
        return cls(name, tuple(means), function)

    @classmethod
    def of_table(cls, result: Result) -> "Observable":
        """Return the only series that was read from some files."""
        if len(result) > 1:
            raise ValueError(f"the study takes one series: choose one of {listing('', list(result))} with --observable")
        return cls(next(iter(result)), tuple(result))

    @property
    def f(self) -> Callable[..., Any] | None:
        """The function as `replica_study` takes it, with one argument for each input."""
        function = self.function
        return function and (lambda *means: function(dict(zip(self.inputs, means, strict=True))))


def _origin(result: Result, name: str) -> Origin:
    if result.model is None:
        facts = {key: result.parameters[key] for key in ("sources", "discard")}
    else:
        run = ("thin", "warmup", "devices")
        facts = named(result.model, result.update) | {key: getattr(result, key) for key in run}
    *heading, sizes = result._heading()
    doubt = result[name]._doubt
    cause = doubt.figures.get("doubt", doubt) if doubt else None  # a function of means quotes its input's doubt
    facts |= {"observable": name, "steps": result.steps}
    return Origin((*heading, f"{name}; {sizes}"), facts, result.notes, serious(cause, UNBIASED), result.interrupted)


def study_observable(result: Result, observable: Observable, plan: Plan) -> ReplicaStudy:
    """Study an observable whose inputs the result has recorded."""
    if result._quenched:
        raise ValueError(DIFFERENT_SAMPLES)
    series = {}
    for name in observable.inputs:
        series[repr(name)], weights = result._recorded(name)
        if weights is not None:
            raise ValueError("these rows have weights, and the study takes only chains whose steps count equally")
    if shape := np.shape(result[observable.name].mean):
        raise ValueError(f"the study takes one number for each step, and {observable.name!r} is an array {shape}")
    return study_of(observable.f, series, plan, _origin(result, observable.name))
