"""The one place where a model and an update become a kernel."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxmc.models import Density, Ehrenfest, Gaussian, Ising, Model, Potts
from jaxmc.models.blueprint import Blueprint
from jaxmc.parameters import identity
from jaxmc.rng import key_shape, run_key, threshold
from jaxmc.tracing import traced, traced_number
from jaxmc.updates import rules
from jaxmc.updates.adapter import check_configuration, gibbs, lift
from jaxmc.updates.clusters import cluster_kernel
from jaxmc.updates.composite import CycleKernel, MixtureKernel
from jaxmc.updates.fleas import DirectKernel, HopKernel
from jaxmc.updates.kernel import Kernel
from jaxmc.updates.leapfrog import LeapfrogKernel
from jaxmc.updates.local_ising import ising_rule
from jaxmc.updates.local_potts import Bytewise, potts_heat_bath, potts_metropolis
from jaxmc.updates.parts import leaves, shares
from jaxmc.updates.planes import FEW_COLOURS, PlaneCheckerboard, plane_rule
from jaxmc.updates.random_order import RandomOrder
from jaxmc.updates.scalar import Route
from jaxmc.updates.sites import sublattices, whole
from jaxmc.updates.soundness import hop_parities
from jaxmc.updates.spins import Spins
from jaxmc.updates.stepping import StepKernel
from jaxmc.updates.sweeps import Checkerboard, Rule, Sequential, wavefronts
from jaxmc.updates.walk import GaussianKernel, HastingsKernel, WalkKernel


def _lengths(name: str, lengths: Any, configuration: jax.ShapeDtypeStruct) -> NDArray[Any]:
    """The scale of a step in each coordinate, as (*shape, 1)."""
    limits = np.finfo(configuration.dtype)
    if not float(limits.tiny) * 2**24 < np.min(lengths) <= np.max(lengths) < float(limits.max):
        raise ValueError(f"{name} is beyond the range of {configuration.dtype}: rescale, or set jax_enable_x64")
    return np.broadcast_to(lengths, configuration.shape).astype(configuration.dtype)[..., None]


def _walk(model: Model, update: rules.RandomWalk, blueprint: Blueprint) -> Kernel:
    configuration, barker = blueprint.configuration, update.rule == "barker"
    number, widths = configuration.dtype.type, _lengths("half_width", update.half_width, configuration)
    if isinstance(model, Gaussian):
        return GaussianKernel(number(model.mean), number(1 / model.sigma), number(update.half_width), barker)
    return WalkKernel(traced_number("log_density", model.log_density, configuration), blueprint.tally, widths, barker)


def _hastings(model: Model, update: rules.Hastings, blueprint: Blueprint) -> Kernel:
    configuration = blueprint.configuration
    propose = traced("propose", update.propose, key_shape(), configuration)
    check_configuration("propose", propose.output, configuration)
    log_ratio = traced_number("log_ratio", update.log_ratio or (lambda x, y: 0.0), configuration, configuration)
    return HastingsKernel(
        traced_number("log_density", model.log_density, configuration), blueprint.tally, propose, log_ratio
    )


def _gaussian_slope(mean: Array, inverse_sigma: Array, x: Array) -> Any:
    """With its parameters as arrays, so that another Gaussian compiles nothing."""
    return jax.value_and_grad(lambda x: -0.5 * ((x - mean) * inverse_sigma) ** 2)(x)


def _leapfrog(model: Model, update: rules.Langevin | rules.HMC, blueprint: Blueprint) -> Kernel:
    configuration, number = blueprint.configuration, blueprint.configuration.dtype.type
    step, leaps = (update.step_size, update.leaps) if isinstance(update, rules.HMC) else (None, 1)
    steps = _lengths("step_size", step or np.sqrt(2 * np.array(update.step_size)), configuration)
    if isinstance(model, Gaussian):
        slope: Any = Partial(_gaussian_slope, number(model.mean), number(1 / model.sigma))
    else:
        density = traced_number("log_density", model.log_density, configuration)
        both = jax.value_and_grad(lambda x: jnp.reshape(density(x), ()).astype(x.dtype))
        slope = traced("the gradient of log_density", both, configuration)
    return LeapfrogKernel(slope, blueprint.tally, steps, np.int32(leaps), update.adjusted)


def _local(model: Ising | Potts, update: rules.Metropolis | rules.HeatBath, route: Route) -> Kernel:
    lattice, packed = model._geometry, update.order != "random"
    if isinstance(model, Potts) and model.q <= FEW_COLOURS and update == rules.HeatBath("checkerboard"):
        return PlaneCheckerboard(Spins.of(model, 32), sublattices(lattice), plane_rule(model))
    spins = Spins.of(model, 1 if not packed else 32 if isinstance(model, Ising) else 4)
    hits, lazy, barker = 1, False, True
    if isinstance(update, rules.Metropolis):
        hits, lazy, barker = update.hits, update.lazy, update.rule == "barker"
    if isinstance(model, Ising):
        rule: Rule = ising_rule(model, packed=packed, lazy=lazy, barker=barker)
    elif isinstance(update, rules.HeatBath):
        rule = potts_heat_bath(model)
    else:
        rule = potts_metropolis(model, lazy=lazy, barker=barker)
    rule = Bytewise(rule) if spins.lanes == 4 else rule
    if update.order == "checkerboard":
        return Checkerboard(spins, sublattices(lattice), rule, hits)
    if update.order == "sequential":
        return Sequential(spins, whole(lattice), rule, hits, wavefronts(lattice))
    return RandomOrder(spins, whole(lattice), rule, hits, route)


def _composite(model: Model, update: rules.Cycle | rules.Mixture, blueprint: Blueprint, route: Route) -> Kernel:
    parts, chances = tuple(resolve(model, part, blueprint, route) for part in update.updates), shares(update)
    shared = parts, np.array(chances, np.float32), blueprint.configuration.dtype, hop_parities(update) == {1}
    if isinstance(update, rules.Cycle):
        return CycleKernel(*shared)
    return MixtureKernel(*shared, threshold(np.cumsum(chances)[:-1]))


def resolve(model: Model, update: rules.Update, blueprint: Blueprint, route: Route) -> Kernel:
    """The kernel of a pair that `choose_update` has passed, with nothing left to tune."""
    match model, update:
        case _, rules.Cycle() | rules.Mixture() as both:
            return _composite(model, both, blueprint, route)
        case _, rules.Step() if blueprint.move:
            return StepKernel(blueprint.tally, blueprint.move, blueprint.period)
        case Ehrenfest(fleas=fleas), rules.Hop() | rules.Direct():
            return HopKernel(fleas) if isinstance(update, rules.Hop) else DirectKernel(fleas)
        case Ising() | Potts() as spins, rules.Metropolis() | rules.HeatBath() as local:
            return _local(spins, local, route)
        case Ising() | Potts() as spins, rules.SwendsenWang() | rules.Wolff():
            return cluster_kernel(spins, getattr(update, "clusters", None), route)
        case _, rules.RandomWalk() as walk:
            return _walk(model, walk, blueprint)
        case _, rules.Hastings() as hastings:
            return _hastings(model, hastings, blueprint)
        case _, rules.Langevin() | rules.HMC() as gradient:
            return _leapfrog(model, gradient, blueprint)
        case _, rules.Gibbs() as conditionals:
            return gibbs(conditionals, blueprint)
    return lift(model, update, blueprint)


def stream_key(seed: Any, model: Model, update: rules.Update, kernel: Kernel) -> NDArray[np.uint32]:
    """The parameters key the stream. Where they hide in a user's function, its program stands for them."""
    hidden = isinstance(model, Density) or any(isinstance(e, rules.Hastings | rules.Gibbs) for e in leaves(update))
    return run_key(seed, identity(model), identity(update), (hidden and kernel.fingerprint) or None)
