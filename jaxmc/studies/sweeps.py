"""`sweep`: many points in one call, each alone or as a rung of a tempering ladder."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from jax import Array

from jaxmc.arguments import flag, one_or_more
from jaxmc.engine.driver import run
from jaxmc.engine.request import Options, Request, check_model, options_of, request_of
from jaxmc.models import Ising, Model, Potts
from jaxmc.parameters import identity
from jaxmc.results import Result, Sweep
from jaxmc.results.merging import point_key
from jaxmc.updates import Update


@dataclass(frozen=True)
class Study:
    ladders: list[list[Request]]  # without tempering, each has one rung
    places: list[tuple[int, int]]  # the ladder and the rung of each point

    def arrange(self, results: list[list[Result]]) -> Sweep:
        return Sweep(results[ladder][rung] for ladder, rung in self.places)


def _request(model: Model, update: Any, options: Options) -> Request:
    try:
        return request_of(model, update, options)
    except (ValueError, TypeError) as error:
        raise type(error)(f"{error} (at {model!r})") from error


def _ladder_key(model: Model, update: int) -> Hashable:
    if not isinstance(model, Ising | Potts):
        raise ValueError(f"tempering exchanges between temperatures of Ising or Potts, and {model!r} has none")
    name, parameters = identity(model)
    return name, point_key({name: value for name, value in parameters.items() if name != "beta"}), update


def _tempered(models: list[Any], updates: list[Any], options: Options) -> Study:
    """A ladder takes the default update of its hottest rung, which is sound at all of them."""
    keys = [(_ladder_key(model, number), model) for model in models for number in range(len(updates))]
    rungs: dict[Any, dict[float, Model]] = {}
    for key, model in keys:
        rungs.setdefault(key, {})[model.beta] = model
    ladders: list[list[Request]] = []
    places: dict[Any, tuple[int, int]] = {}
    for key, by_beta in rungs.items():
        hottest, *others = (by_beta[beta] for beta in sorted(by_beta))
        if not others:
            raise ValueError(f"tempering needs two temperatures or more for each lattice, and {hottest!r} is alone")
        places |= {(key, beta): (len(ladders), rung) for rung, beta in enumerate(sorted(by_beta))}
        first = _request(hottest, updates[key[-1]], options)
        ladders.append([first, *(_request(model, first.update, options) for model in others)])
    return Study(ladders, [places[key, model.beta] for key, model in keys])


def study_of(models: Any, update: Any, tempering: Any, options: Options) -> Study:
    models, updates = one_or_more("models", models, Model), one_or_more("update", update, Update)
    for number, model in enumerate(models):
        check_model(f"models[{number}]", model)
    if flag("tempering", tempering):
        return _tempered(models, updates, options)
    ladders = [[_request(model, each, options)] for model in models for each in updates]
    return Study(ladders, [(number, 0) for number in range(len(ladders))])


def sweep(
    models: Iterable[Model],
    update: Update | Iterable[Update | None] | None = None,
    *,
    tempering: bool = False,
    chains: int = 1024,
    steps: int | None = None,
    warmup: int | Literal["auto"] = "auto",
    thin: int = 1,
    seed: int | None = None,
    start: Any = None,
    observables: Mapping[str, Callable[[Array], Array]] | None = None,
    record: Iterable[str] = (),
    correlations: bool = False,
    target_error: Mapping[str, float] | None = None,
    time_limit: float | None = None,
    out: Any = None,
    checkpoint_every: float = 60,
    progress: bool | None = None,
) -> Sweep:
    """Run many points. Those of one shape share a compilation, and each has the chains that `simulate` gives it.

    Args:
        models: What to sample.
        update: One update for all, or a list. A list forms the product with the models, which are outermost.
        tempering: Whether points that differ only in their temperature exchange replicas.

    The other keywords are those of `simulate`, and hold for every point.
    """
    options = options_of(locals())
    study = study_of(models, update, tempering, options)
    return run(study.ladders, options, study.arrange)
