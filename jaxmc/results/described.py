"""Models and updates as JSON values, and back. Those that hold a user's code come back as stand-ins."""

from dataclasses import fields
from typing import Any, NoReturn

import numpy as np

from jaxmc import models, updates
from jaxmc.models import Ising, MarkovChain, Model, Potts
from jaxmc.models.correlations import with_correlations
from jaxmc.parameters import SMALL, parameters_of
from jaxmc.updates import Cycle, Mixture, Update

WITH_CODE = ("Model", "Density", "MolecularDynamics", "Update", "Hastings", "Gibbs")
BUILT_IN = {
    name: getattr(module, name) for module in (models, updates) for name in module.__all__ if name not in WITH_CODE
}


class StandIn(Model, Update):
    """It has the name, the parameters and the text of a model or an update whose functions a file cannot hold."""

    def __init__(self, description: dict[str, Any]) -> None:
        vars(self).update(description["parameters"], _description=description)

    def __repr__(self) -> str:
        return str(vars(self)["_description"]["text"])

    def _blueprint(self, *_: Any) -> NoReturn:
        raise TypeError(f"{self!r} was read from a file, which holds none of its functions: give the original")

    step = _blueprint  # type: ignore[assignment]


def plain(value: Any) -> Any:
    """A parameter as a JSON value. A large array, which is data, is only named."""
    if hasattr(value, "tolist") and hasattr(value, "shape"):
        return plain(value.tolist()) if np.size(value) <= SMALL else f"an array of shape {value.shape}"
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {str(name): plain(item) for name, item in value.items()}
    return value if isinstance(value, str | int | float | None) else repr(value)


def described(value: Any) -> dict[str, Any]:
    if isinstance(value, StandIn):
        return dict(vars(value)["_description"])
    name = type(value).__name__
    found = {"class": name, "text": repr(value), "parameters": plain(parameters_of(value))}
    found["built_in"] = BUILT_IN.get(name) is type(value)
    if type(value) is MarkovChain:  # whole, however large
        found["parameters"] = {"matrix": value.matrix}
    if isinstance(value, Cycle | Mixture):
        found["parts"] = [described(part) for part in value.updates]
    for base in Ising, Potts:
        if isinstance(value, base):  # a subclass keeps its functions of means
            found["lattice_model"] = [base.__name__, {each.name: getattr(value, each.name) for each in fields(base)}]
    return found


def _built(name: str, parameters: dict[str, Any]) -> Any:
    return BUILT_IN[name](**{key: tuple(item) if isinstance(item, list) else item for key, item in parameters.items()})


def rebuilt(description: dict[str, Any]) -> Any:
    name, parameters = description["class"], description["parameters"]
    if not description["built_in"]:
        return type(name, (StandIn,), {})(description)
    if "parts" in description:
        options = {key: item for key, item in parameters.items() if key != "updates"}
        return BUILT_IN[name](*map(rebuilt, description["parts"]), **options)
    return _built(name, parameters)


def lattice_model(description: dict[str, Any]) -> Any:
    """Ising or Potts itself, for a subclass too."""
    return _built(*description["lattice_model"])


def functions_of_means(description: dict[str, Any], correlations: bool) -> dict[str, Any]:
    """Of a model."""
    if "lattice_model" not in description:
        return {}
    model = lattice_model(description)
    blueprint = model._blueprint(None)
    return dict((with_correlations(model, blueprint) if correlations else blueprint).derived)
