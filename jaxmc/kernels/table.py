"""Which kernel serves an update on a model, and the key of its random stream."""

import json
from collections.abc import Callable, Sequence
from dataclasses import is_dataclass
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmc.kernels.base import Kernel, Route
from jaxmc.models.base import Model, built_in_base, overrides
from jaxmc.models.blueprint import Blueprint
from jaxmc.parameters import beyond_identity, identity, parameters_of
from jaxmc.rng import run_key
from jaxmc.updates.base import Update

ANY = "Model"
# By update and model, the function below `jaxmc.kernels` that builds the kernel. Each is imported when it is needed.
# A model names the kinds under which to look, the fastest first. A subclass with its own density gets `ANY`.
KERNELS = {
    ("Metropolis", "Ising"): "lattice.ising.metropolis_kernel",
    ("HeatBath", "Ising"): "lattice.ising.heat_bath_kernel",
    ("Metropolis", "Potts"): "lattice.potts_bytes.metropolis_kernel",
    ("HeatBath", "Potts"): "lattice.potts_bytes.heat_bath_kernel",
    ("Metropolis", "Ising on a graph"): "graph.packed_ising.metropolis_kernel",
    ("HeatBath", "Ising on a graph"): "graph.packed_ising.heat_bath_kernel",
    ("Metropolis", "Ising with disorder"): "graph.real_samples.metropolis_kernel",
    ("HeatBath", "Ising with disorder"): "graph.real_samples.heat_bath_kernel",
    ("Metropolis", "LatticeModel"): "graph.local.metropolis_kernel",
    ("HeatBath", "LatticeModel"): "graph.local.heat_bath_kernel",
    ("Overrelaxation", "LatticeModel"): "graph.local.overrelaxation_kernel",
    ("Kawasaki", "Ising"): "graph.kawasaki.ising_kernel",
    ("Kawasaki", ANY): "graph.kawasaki.kawasaki_kernel",
    ("SwendsenWang", "Colours"): "cluster.updates.swendsen_wang_kernel",
    ("Wolff", "Colours"): "cluster.updates.wolff_kernel",
    ("SwendsenWang", "Colours on a graph"): "cluster.embedded.recoloured_kernel",
    ("Wolff", "Colours on a graph"): "cluster.embedded.recoloured_kernel",
    ("SwendsenWang", "LatticeModel"): "cluster.embedded.reflected_kernel",
    ("Wolff", "LatticeModel"): "cluster.embedded.reflected_kernel",
    ("Houdayer", "LatticeModel"): "cluster.houdayer.houdayer_kernel",
    ("RandomWalk", "LatticeModel"): "densities.walk.lattice_walk_kernel",
    ("Langevin", "LatticeModel"): "densities.leapfrog.lattice_leapfrog_kernel",
    ("HMC", "LatticeModel"): "densities.leapfrog.lattice_leapfrog_kernel",
    ("Hop", ANY): "fleas.hop_kernel",
    ("Direct", ANY): "fleas.direct_kernel",
    ("RandomWalk", "Gaussian"): "densities.walk.gaussian_walk_kernel",
    ("RandomWalk", ANY): "densities.walk.walk_kernel",
    ("Hastings", ANY): "densities.walk.hastings_kernel",
    ("Langevin", "Gaussian"): "densities.leapfrog.gaussian_leapfrog_kernel",
    ("Langevin", ANY): "densities.leapfrog.leapfrog_kernel",
    ("HMC", "Gaussian"): "densities.leapfrog.gaussian_leapfrog_kernel",
    ("HMC", ANY): "densities.leapfrog.leapfrog_kernel",
    ("Gibbs", ANY): "plain.gibbs_kernel",
    ("Step", ANY): "plain.step_kernel",
    ("Update", ANY): "plain.lifted_kernel",
}
COMPOSITES = {"Cycle": "composite.cycle_kernel", "Mixture": "composite.mixture_kernel"}  # from their parts' kernels


def _builder(path: str) -> Callable[..., Kernel]:
    module, _, name = path.rpartition(".")
    builder: Callable[..., Kernel] = getattr(import_module(f"jaxmc.kernels.{module}"), name)
    return builder


def kernel_for(model: Model, update: Any, blueprint: Blueprint, route: Route) -> Kernel:
    """Build the kernel of a pair that `choose_update` has passed, with nothing left to tune."""
    kind = built_in_base(update).__name__
    if kind in COMPOSITES:
        parts = [kernel_for(model, part, blueprint, route) for part in update.updates]
        return _builder(COMPOSITES[kind])(update, parts, blueprint)
    kinds = () if overrides(model, "log_density") else model._kernel_kinds()
    path = next((KERNELS[kind, each] for each in (*kinds, ANY) if (kind, each) in KERNELS), KERNELS["Update", ANY])
    return _builder(path)(model, update, blueprint, route)


def hidden_parameters(model: Model, update: Update, programs: list[str]) -> list[str]:
    """What tells a user's model and update from others of the same `identity`. `programs` are their fingerprints."""
    texts = beyond_identity(model)
    for leaf in update._leaves():
        # `identity` knows a part of a `Cycle` or a `Mixture` by its name alone, unless it is a dataclass.
        unread = leaf is not update and not is_dataclass(leaf) and parameters_of(leaf)
        texts += [*beyond_identity(leaf), *([json.dumps(identity(leaf))] if unread else [])]
    return [text for text in texts if text] + programs * (None in texts)


def stream_key(
    seed: Any, model: Model, update: Update, kernel: Kernel, hidden: Sequence[str] = ()
) -> NDArray[np.uint32]:
    """The parameters key the stream, the `hidden` ones too. A function's program stands for those that it holds."""
    coded = model._holds_code or any(leaf._holds_code for leaf in update._leaves())
    return run_key(seed, identity(model), identity(update), (coded and kernel.fingerprint) or None, *hidden)
