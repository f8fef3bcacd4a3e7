"""The exact curves that go with simulated ones."""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from jaxmc import exact
from jaxmc.models import Ehrenfest, Gaussian, Ising, Potts
from jaxmc.results import Result
from jaxmc.updates import RandomWalk

KNOTS = 49  # at which a curve is worked out
FEW_STATES = 2**16  # that can be enumerated at each of them
MAX_LENGTH = 512  # beyond it Kaufman's products take too long
CONTINUOUS = ("beta", "temperature", "field", "coupling", "half_width")


def _values(model: Any, update: Any) -> dict[str, Any]:
    if type(model) is Ehrenfest:
        return {"n": model.fleas / 2}
    if type(model) is Gaussian:
        mean, variance = model.mean, model.sigma**2
        found = {"x": mean, "x2": mean**2 + variance, "x4": mean**4 + 6 * mean**2 * variance + 3 * variance**2}
        if type(update) is RandomWalk and update.rule == "metropolis":
            found["acceptance"] = exact.gaussian_acceptance(update.half_width, sigma=model.sigma)
        return found
    if type(model) not in (Ising, Potts):
        return {}
    if model._geometry.sites * math.log(getattr(model, "q", 2)) <= math.log(FEW_STATES):
        return dict(exact.enumeration(model))
    square = isinstance(model, Ising) and model.lattice == "square" and np.max(model.size) <= MAX_LENGTH
    if square and not model.field and isinstance(model.coupling, float) and model.coupling > 0:
        found = exact.kaufman(model.size, model.beta * model.coupling)
        return found | {"energy": model.coupling * found["energy"]}
    return {}


def _moved(result: Result, name: str, value: float) -> tuple[Any, Any]:
    model: Any = result.model
    if name == "half_width":
        return model, replace(result.update, half_width=value)  # type: ignore[type-var]
    parameters = {each.name: getattr(model, each.name) for each in fields(model)}
    parameters |= {"beta": 1 / value} if name == "temperature" else {name: value}
    return type(model)(**parameters), result.update


def exact_curves(results: Sequence[Result], name: str, places: Sequence[float]) -> dict[str, tuple[Any, Any]]:
    """For each observable that is known, its curve through these results, which lie at `places` of a parameter."""
    knots: Any = np.array(places)
    pairs = [(result.model, result.update) for result in results]
    lattice = type(pairs[0][0]) in (Ising, Potts)
    if name in CONTINUOUS and np.ptp(knots) and (lattice or name == "half_width") and _values(*pairs[0]):
        knots = np.linspace(knots.min(), knots.max(), KNOTS)
        pairs = [_moved(results[0], name, knot) for knot in knots.tolist()]
    values = [_values(*pair) for pair in pairs]
    names = dict.fromkeys(observable for each in values for observable in each)
    return {each: (knots, np.array([known.get(each, np.nan) for known in values])) for each in names}
