"""Lifts a user's update or conditionals, written for one chain, to a kernel. The state is the plain configurations."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from jaxmc.models import Model
from jaxmc.models.base import check_observables
from jaxmc.models.blueprint import Blueprint
from jaxmc.rng import Stream, key_shape
from jaxmc.tracing import Traced, traced
from jaxmc.updates.kernel import Kernel, Tallies, pytree
from jaxmc.updates.rules import Gibbs, Update


@pytree
class PlainKernel(Kernel):
    observe: Partial

    def pack(self, configurations: Array) -> Array:
        return configurations

    def unpack(self, state: Array) -> Array:
        return state

    def tally(self, state: Array) -> Tallies:
        tallies: Tallies = jax.vmap(self.observe, out_axes=-1)(state)
        return tallies


@pytree
class LiftedKernel(PlainKernel):
    step: Traced

    def advance(self, state: Array, stream: Stream) -> tuple[Array, Tallies]:
        moved, reported = jax.vmap(self.step, out_axes=(0, -1))(stream.keys(len(state)), state)
        return moved.astype(state.dtype), reported


@pytree
class GibbsKernel(LiftedKernel):
    @property
    def fingerprint(self) -> str:
        return self.step.fingerprint


def _is_like(output: Any, wanted: jax.ShapeDtypeStruct) -> bool:
    if getattr(output, "shape", None) != wanted.shape:
        return False
    return bool(output.dtype.kind.replace("u", "i") == wanted.dtype.kind.replace("u", "i"))


def check_configuration(name: str, output: Any, wanted: jax.ShapeDtypeStruct) -> None:
    """`output` is the traced output of a user's function."""
    if not _is_like(output, wanted):
        found = f"{output.dtype} of shape {output.shape}" if hasattr(output, "shape") else type(output).__name__
        raise TypeError(
            f"{name} must return a configuration like the one it is given, {wanted.dtype} of shape {wanted.shape}, "
            f"not {found}"
        )


def lift(model: Model, update: Update, blueprint: Blueprint) -> LiftedKernel:
    def step(key: Array, configuration: Array) -> Any:
        returned = update.step(model, key, configuration)
        moved, reported = returned if isinstance(returned, tuple) else (returned, {})
        return jnp.asarray(moved), reported

    wanted = blueprint.configuration
    function = traced("update.step", step, key_shape(), wanted)
    moved, reported = function.output
    check_configuration("update.step", moved, wanted)
    check_observables("update.step", reported)
    return LiftedKernel(blueprint.tally, function)


def _entrywise(update: Gibbs, wanted: jax.ShapeDtypeStruct) -> list[bool]:
    """For each conditional, whether it returns its own entry, and not the whole configuration."""
    entry, found = jax.ShapeDtypeStruct(wanted.shape[1:], wanted.dtype), []
    for i, conditional in enumerate(update._conditionals):
        output = traced(f"conditionals[{i}]", conditional, key_shape(), wanted).output
        found.append(wanted.ndim > 0 and i < wanted.shape[0] and _is_like(output, entry))
        if not found[-1]:
            check_configuration(f"conditionals[{i}], unless it returns the new x[{i}],", output, wanted)
    return found


def check_complete(update: Gibbs, wanted: jax.ShapeDtypeStruct) -> None:
    """For a Gibbs step that is the whole update."""
    if all(found := _entrywise(update, wanted)) and len(found) < wanted.shape[0]:
        raise ValueError(
            f"update: Gibbs would never move x[{len(found)}]; give a conditional for each of the {wanted.shape[0]} "
            "entries, or put it in a Cycle with an update that moves the others"
        )


def gibbs(update: Gibbs, blueprint: Blueprint) -> GibbsKernel:
    wanted, entrywise = blueprint.configuration, _entrywise(update, blueprint.configuration)

    def step(key: Array, x: Array) -> Any:
        keys = jax.random.split(key, len(entrywise))
        for i, conditional in enumerate(update._conditionals):
            drawn = jnp.asarray(conditional(keys[i], x)).astype(x.dtype)
            x = x.at[i].set(drawn) if entrywise[i] else drawn
        return x, {}

    return GibbsKernel(blueprint.tally, traced("conditionals", step, key_shape(), wanted))
