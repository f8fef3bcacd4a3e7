"""Ensemble Monte Carlo in JAX, with error bars that are right or say that they are not.

The names in `__all__`, and those of `jaxmc.exact`, are the public interface. Everything else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxmc import exact
    from jaxmc.engine import simulate
    from jaxmc.models import Density, Ehrenfest, Gaussian, Ising, Model, Potts
    from jaxmc.results import Result
    from jaxmc.stats import Estimate
    from jaxmc.updates import Direct, HeatBath, Hop, Metropolis, RandomWalk, Update

__all__ = [
    "Density",
    "Direct",
    "Ehrenfest",
    "Estimate",
    "Gaussian",
    "HeatBath",
    "Hop",
    "Ising",
    "Metropolis",
    "Model",
    "Potts",
    "RandomWalk",
    "Result",
    "Update",
    "exact",
    "simulate",
]

# Names load on first use, so that `jaxmc --help` does not wait for JAX.
_PACKAGES = ("stats", "models", "updates", "results", "engine")


def __getattr__(name: str) -> Any:
    if name == "exact":
        return import_module("jaxmc.exact")
    if name in __all__:
        for package in _PACKAGES:
            module = import_module(f"jaxmc.{package}")
            if name in module.__all__:
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module 'jaxmc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
