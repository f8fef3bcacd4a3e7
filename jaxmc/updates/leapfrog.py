"""Hybrid Monte Carlo. A Langevin step of ε is its case of one leap of √(2ε), acceptance included."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc.rng import Stream, coordinate_words, normal, uniform
from jaxmc.updates.kernel import Tallies, pytree, static
from jaxmc.updates.walk import DECISION, DensityKernel, Walkers, accepts


def _over_coordinates(x: Array) -> Array:
    return x.reshape(-1, x.shape[-1])


@pytree
class LeapfrogKernel(DensityKernel):
    """Its `log_density` gives the gradient too."""

    step: Any  # (*shape, 1)
    leaps: Any
    adjusted: bool = static()

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        values, gradient = jax.vmap(self.log_density, -1, -1)(x)
        return values.astype(x.dtype), gradient

    def advance(self, state: Walkers, stream: Stream) -> tuple[Walkers, Tallies]:
        def leap(_: Any, carry: tuple[Array, ...]) -> tuple[Array, ...]:
            """The momentum that it carries is that of half a leap earlier."""
            x, halfway, _, gradient = carry
            halfway = halfway + self.step * gradient
            x = x + self.step * halfway
            return x, halfway, *self.evaluate(x)

        radius, angle = coordinate_words(state.x, stream)
        fresh = normal(radius, angle, state.x.dtype)
        start = state.x, fresh, state.log_density, state.gradient / 2
        x, halfway, log_density, gradient = lax.fori_loop(0, self.leaps, leap, start)
        final = halfway + self.step / 2 * gradient
        gain = log_density - state.log_density + _over_coordinates((fresh - final) * (fresh + final)).sum(0) / 2
        accepted = jnp.isfinite(gain)
        if self.adjusted:
            accepted &= accepts(gain, uniform(stream.pair(x.shape[-1], 0, DECISION)[0], x.dtype), barker=False)
        followed = jnp.isfinite(_over_coordinates(halfway**2).sum(0))  # an overflow is no fault of the density
        invalid = followed & ~(log_density < np.inf)
        moved, report = self.decided(state, Walkers(x, log_density, gradient, invalid), accepted)
        return moved, {name: value for name, value in report.items() if self.adjusted or name != "acceptance"}

    @property
    def scale(self) -> Any:
        return self.step

    def refuse(self, state: Walkers) -> None:
        super().refuse(state)
        if not np.isfinite(np.asarray(state.gradient)).all():
            raise ValueError("the gradient of log_density is not finite at the start: begin where it is smooth")
