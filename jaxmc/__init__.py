"""Ensemble Monte Carlo in JAX, with error bars that are right or say that they are not.

The names in `__all__`, and those of `exact`, `sampling` and `plot`, are the public interface. All else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxmc import exact, plot, sampling
    from jaxmc.engine import simulate
    from jaxmc.models import (
        Density,
        Ehrenfest,
        Gaussian,
        Ising,
        LatticeWalk,
        MarkovChain,
        Model,
        MolecularDynamics,
        OrnsteinUhlenbeck,
        Potts,
        Wiener,
    )
    from jaxmc.results import Result, Sweep
    from jaxmc.results.analysis import analyze
    from jaxmc.results.comparison import compare
    from jaxmc.results.exponent import DynamicExponent
    from jaxmc.results.merging import merge
    from jaxmc.results.stored import load
    from jaxmc.stats import Estimate
    from jaxmc.stats.autocorrelation import autocorrelation
    from jaxmc.stats.binner import Binner
    from jaxmc.stats.binning import binning
    from jaxmc.stats.bootstrap import bootstrap
    from jaxmc.stats.histogram import histogram
    from jaxmc.stats.jackknife import jackknife
    from jaxmc.stats.series import estimate
    from jaxmc.stats.spectrum import spectrum
    from jaxmc.studies.costs import efficiency
    from jaxmc.studies.crossings import crossing
    from jaxmc.studies.exponent import dynamic_exponent
    from jaxmc.studies.relaxing import relaxation
    from jaxmc.studies.reweighting import reweight
    from jaxmc.studies.sweeps import sweep
    from jaxmc.studies.validation import validate
    from jaxmc.updates import (
        HMC,
        Cycle,
        Direct,
        Gibbs,
        Hastings,
        HeatBath,
        Hop,
        Langevin,
        Metropolis,
        Mixture,
        RandomWalk,
        Step,
        SwendsenWang,
        Update,
        Wolff,
    )

__all__ = [
    "HMC",
    "Binner",
    "Cycle",
    "Density",
    "Direct",
    "DynamicExponent",
    "Ehrenfest",
    "Estimate",
    "Gaussian",
    "Gibbs",
    "Hastings",
    "HeatBath",
    "Hop",
    "Ising",
    "Langevin",
    "LatticeWalk",
    "MarkovChain",
    "Metropolis",
    "Mixture",
    "Model",
    "MolecularDynamics",
    "OrnsteinUhlenbeck",
    "Potts",
    "RandomWalk",
    "Result",
    "Step",
    "Sweep",
    "SwendsenWang",
    "Update",
    "Wiener",
    "Wolff",
    "analyze",
    "autocorrelation",
    "binning",
    "bootstrap",
    "compare",
    "crossing",
    "dynamic_exponent",
    "efficiency",
    "estimate",
    "exact",
    "histogram",
    "jackknife",
    "load",
    "merge",
    "plot",
    "relaxation",
    "reweight",
    "sampling",
    "simulate",
    "spectrum",
    "sweep",
    "validate",
]

# Names load on first use, so that `jaxmc --help` does not wait for JAX.
_PACKAGES = ("stats", "models", "updates", "results", "engine")
_MODULES = {
    "analyze": "results.analysis",
    "compare": "results.comparison",
    "crossing": "studies.crossings",
    "dynamic_exponent": "studies.exponent",
    "efficiency": "studies.costs",
    "estimate": "stats.series",
    "load": "results.stored",
    "merge": "results.merging",
    "relaxation": "studies.relaxing",
    "reweight": "studies.reweighting",
    "sweep": "studies.sweeps",
    "validate": "studies.validation",
    "Binner": "stats.binner",
    "DynamicExponent": "results.exponent",
} | {
    name: f"stats.{name}" for name in ("autocorrelation", "binning", "bootstrap", "histogram", "jackknife", "spectrum")
}


def __getattr__(name: str) -> Any:
    if name in ("exact", "plot", "sampling"):
        return import_module(f"jaxmc.{name}")
    if name in __all__:
        for place in [_MODULES[name]] if name in _MODULES else _PACKAGES:
            module = import_module(f"jaxmc.{place}")
            if name in getattr(module, "__all__", [name]):
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module 'jaxmc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
