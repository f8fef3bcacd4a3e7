"""Lifts a user's update for one chain to a kernel. The state is the plain configurations."""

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
from jaxmc.updates.rules import Update


@pytree
class LiftedKernel(Kernel):
    step: Traced
    observe: Partial

    def pack(self, configurations: Array) -> Array:
        return configurations

    def unpack(self, state: Array) -> Array:
        return state

    def advance(self, state: Array, stream: Stream) -> tuple[Array, Tallies]:
        moved, reported = jax.vmap(self.step, out_axes=(0, -1))(stream.keys(len(state)), state)
        return moved.astype(state.dtype), reported

    def tally(self, state: Array) -> Tallies:
        tallies: Tallies = jax.vmap(self.observe, out_axes=-1)(state)
        return tallies


def lift(model: Model, update: Update, blueprint: Blueprint) -> LiftedKernel:
    def step(key: Array, configuration: Array) -> Any:
        returned = update.step(model, key, configuration)
        moved, reported = returned if isinstance(returned, tuple) else (returned, {})
        return jnp.asarray(moved), reported

    wanted = blueprint.configuration
    function = traced("update.step", step, key_shape(), wanted)
    moved, reported = function.output
    if moved.shape != wanted.shape or moved.dtype.kind.replace("u", "i") != wanted.dtype.kind.replace("u", "i"):
        raise TypeError(
            f"update.step must return a configuration like the one it is given, {wanted.dtype} of shape "
            f"{wanted.shape}, not {moved.dtype} of shape {moved.shape}"
        )
    check_observables("update.step", reported)
    return LiftedKernel(function, blueprint.tally)
