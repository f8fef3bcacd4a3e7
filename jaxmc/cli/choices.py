"""Models and updates from their names and options."""

import inspect
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import jaxmc
from jaxmc.cli.values import MAX_POINTS, option_name, scan_of

MODELS = {"fleas": "Ehrenfest", "gaussian": "Gaussian", "ising": "Ising", "potts": "Potts"}
MAIN_OBSERVABLES = {"fleas": "n", "gaussian": "x", "ising": "energy", "potts": "energy"}
UPDATES = {
    "hop": "Hop",
    "direct": "Direct",
    "random-walk": "RandomWalk",
    "metropolis": "Metropolis",
    "heat-bath": "HeatBath",
    "swendsen-wang": "SwendsenWang",
    "wolff": "Wolff",
    "langevin": "Langevin",
    "hmc": "HMC",
}


def _build(argument: str, name: str, classes: dict[str, str], options: dict[str, Any]) -> Any:
    from jaxmc.arguments import one_of

    kind = getattr(jaxmc, classes[one_of(argument, name, classes)])
    parameters = inspect.signature(kind).parameters
    for option in options:
        if option not in parameters:
            takes = ", ".join(map(option_name, parameters)) or "no options"
            raise ValueError(f"{option_name(option)} does not apply to {name}, which takes {takes}")
    for option, parameter in parameters.items():
        if parameter.default is parameter.empty and option not in options:
            raise ValueError(f"{name} needs {option_name(option)}")
    if "beta" in parameters and not options.keys() & {"beta", "temperature"}:
        raise ValueError(f"{name} needs --beta or --temperature")
    return kind(**options)


def model_from(name: str, options: dict[str, Any]) -> Any:
    return _build("the model", name, MODELS, options)


def update_takes(name: Any, option: str) -> bool:
    known = isinstance(name, str) and name in UPDATES
    return known and option in inspect.signature(getattr(jaxmc, UPDATES[name])).parameters


def update_from(name: str | None, options: dict[str, Any], model: Any) -> Any:
    """With no name, the options go to the model's default update."""
    if name is None:
        if not options:
            return None
        from jaxmc.updates.soundness import choose_update

        default = choose_update(model, None, model._blueprint(None))
        name = next(key for key, kind in UPDATES.items() if kind == type(default).__name__)
        if unknown := [option for option in options if not hasattr(default, option)]:
            raise ValueError(f"{option_name(unknown[0])} does not apply to {name}, the default here: give --update")
    return _build("--update", name, UPDATES, options)


def product(options: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    scans = [scan_of(name, value) for name, value in options.items()]
    if (count := math.prod(map(len, scans))) > MAX_POINTS:
        raise ValueError(f"this would be {count:,} points, and the limit is {MAX_POINTS:,}")
    return (dict(zip(options, values, strict=True)) for values in itertools.product(*scans))


def updates_from(options: dict[str, Any], model: Any) -> list[Any]:
    """Of several updates, each gets the options that it takes."""
    names, found = scan_of("update", options.pop("update", None)), []
    for name in names:
        own = {o: v for o, v in options.items() if update_takes(name, o) or not any(update_takes(n, o) for n in names)}
        found += [update_from(name, each, model) for each in product(own)]
    return found
