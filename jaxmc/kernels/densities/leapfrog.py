"""Hybrid Monte Carlo. A Langevin step is its case of one leap, acceptance included."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxmc.kernels.base import Kernel, Route, Tallies
from jaxmc.kernels.densities.walk import DECISION, DensityKernel, Walkers, accepts, lattice_density, step_lengths
from jaxmc.lifting import lifted, with_data_apart
from jaxmc.models.base import Model
from jaxmc.models.blueprint import Blueprint
from jaxmc.models.densities import Gaussian
from jaxmc.rng import Stream, coordinate_words, normal, uniform
from jaxmc.tracing import FULL_PRECISION, pytree, remembered_of, static, traced, traced_number
from jaxmc.updates.densities import GradientUpdate
from jaxmc.updates.hmc import covariance_factor

DIVERGENCE = 1000  # the error in the energy from which a trajectory has diverged, as in Stan
WILD = (2 * DIVERGENCE) ** 0.5  # a momentum that holds as much energy
BLOWN = 10  # the error in the energy from which a chain that has just started shortens its step
TRUST = 8  # accepted trajectories at the whole step, after which a chain never shortens it again
MOST_HALVINGS = 60


def _over_coordinates(x: Array) -> Array:
    return x.reshape(-1, x.shape[-1])


class Trajectory(NamedTuple):
    end: Walkers
    gain: Array  # in the logarithm of the weight, momenta included
    broken: Array  # whether it met a gradient that is not finite
    diverged: Array


@pytree
class LeapfrogKernel(DensityKernel):
    """Trajectories by leapfrog. Its `log_density` gives the gradient too."""

    step: Any  # (*shape, 1)
    leaps: Any
    adjusted: bool = static()

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        values, gradient = jax.vmap(self.log_density, -1, -1)(x)
        return values.astype(x.dtype), gradient

    def force(self, gradient: Array) -> Array:
        return gradient

    def velocity(self, momentum: Array) -> Array:
        return momentum

    def trajectory(self, state: Walkers, step: Array, stream: Stream) -> Trajectory:
        def leap(_: Any, carry: tuple[Array, ...]) -> tuple[Array, ...]:
            """Make one leap. The momentum in the carry is that of half a leap earlier."""
            x, halfway, _, gradient, broken, wild = carry
            halfway = halfway + step * self.force(gradient)
            x = x + step * self.velocity(halfway)
            log_density, gradient = self.evaluate(x)
            inside = abs(log_density - state.log_density) < DIVERGENCE
            broken |= inside & ~_over_coordinates(jnp.isfinite(gradient)).all(0)
            return x, halfway, log_density, gradient, broken, wild | _over_coordinates(abs(halfway) > WILD).any(0)

        radius, angle = coordinate_words(state.x, stream)
        fresh = normal(radius, angle, state.x.dtype)
        start = state.x, fresh, state.log_density, state.gradient / 2, *[jnp.zeros_like(state.invalid)] * 2
        x, halfway, log_density, gradient, broken, wild = lax.fori_loop(0, self.leaps, leap, start)
        final = halfway + step / 2 * self.force(gradient)
        gain = log_density - state.log_density + _over_coordinates((fresh - final) * (fresh + final)).sum(0) / 2
        followed = jnp.isfinite(_over_coordinates(halfway**2).sum(0))  # an overflow is no fault of the density
        # Leaving the support also loses all weight, but with a calm momentum, or with one of NaN from a gradient there.
        diverged = ~broken & jnp.where(jnp.isfinite(log_density), ~(gain > -DIVERGENCE), wild)
        return Trajectory(Walkers(x, log_density, gradient, followed & ~(log_density < np.inf)), gain, broken, diverged)

    def concluded(self, state: Walkers, trajectory: Trajectory, word: Array) -> tuple[Walkers, Tallies]:
        """Accept or reject the end of a trajectory, by a random word for each chain, and count its troubles."""
        accepted = jnp.isfinite(trajectory.gain)
        if self.adjusted:
            accepted &= accepts(trajectory.gain, uniform(word, state.x.dtype), barker=False)
        counts = state.counts._replace(
            divergences=state.counts.divergences + trajectory.diverged.astype(np.uint32),
            bad_gradients=state.counts.bad_gradients + trajectory.broken.astype(np.uint32),
        )
        return self.decided(state._replace(counts=counts), trajectory.end, accepted)

    def reported(self, report: Tallies) -> Tallies:
        return {name: value for name, value in report.items() if self.adjusted or name != "acceptance"}

    def advance(self, state: Walkers, stream: Stream) -> tuple[Walkers, Tallies]:
        word = stream.pair(len(state.invalid), 0, DECISION)[0]
        moved, report = self.concluded(state, self.trajectory(state, self.step, stream), word)
        return moved, self.reported(report)

    def to_the_power(self, power: float) -> Kernel:
        return DensityKernel.to_the_power(replace(self, step=self.step / power**0.5), power)

    @property
    def scale(self) -> Any:
        return self.step

    def refuse(self, state: Walkers) -> None:
        super().refuse(state)
        if not np.isfinite(np.asarray(state.gradient)).all():
            raise ValueError("the gradient of log_density is not finite at the start: begin where it is smooth")


@pytree
class JitteredKernel(LeapfrogKernel):
    """Leapfrog with a metric, in which each trajectory of each chain has a step of its own.

    A step that suits the bulk of a density can be far too long at the start, where a chain would then stay for good.
    So a chain shortens its step whenever a trajectory blows up, and lengthens it again whenever one is accepted.
    Once `TRUST` whole steps are accepted that ends for ever, and what follows is a plain Markov chain.
    """

    factor: Any  # the metric's Cholesky factor, or None if the step holds its widths
    jitter: Any

    def _product(self, matrix: Array, vectors: Array) -> Array:
        return jnp.matmul(matrix, _over_coordinates(vectors), precision=FULL_PRECISION).reshape(vectors.shape)

    def force(self, gradient: Array) -> Array:
        return gradient if self.factor is None else self._product(self.factor.T, gradient)

    def velocity(self, momentum: Array) -> Array:
        return momentum if self.factor is None else self._product(self.factor, momentum)

    def pack(self, configurations: Array) -> Walkers:
        return super().pack(configurations)._replace(caution=jnp.full(len(configurations), TRUST, np.int32))

    def advance(self, state: Walkers, stream: Stream) -> tuple[Walkers, Tallies]:
        deciding, jittering = stream.pair(len(state.invalid), 0, DECISION)
        dtype, caution = state.x.dtype, state.caution
        halvings = jnp.maximum(caution - TRUST, 0)
        share = jnp.ldexp(1 - self.jitter * uniform(jittering, dtype), -halvings)
        trajectory = self.trajectory(state, self.step * share, stream)
        end = trajectory.end._replace(invalid=trajectory.end.invalid & ~trajectory.diverged)
        moved, report = self.concluded(state, trajectory._replace(end=end), deciding)
        warier = jnp.minimum(TRUST + halvings + 2, TRUST + MOST_HALVINGS)
        changed = jnp.where(report["acceptance"], caution - 1, jnp.where(trajectory.gain > -BLOWN, caution, warier))
        report["acceptance"] &= halvings == 0
        return moved._replace(caution=jnp.where(caution > 0, changed, 0)), self.reported(report)

    @property
    def scale(self) -> Any:
        if self.factor is None:
            return self.step
        return self.step * np.diag(np.asarray(self.factor)).reshape(self.step.shape)


def _kernel(slope: Any, update: GradientUpdate, blueprint: Blueprint) -> Kernel:
    """Build the kernel from `slope`, which gives one chain's log density and its gradient."""
    configuration, tally, leapfrog = blueprint.configuration, blueprint.measurement.tally, update._leapfrog()
    number, leaps = configuration.dtype.type, np.int32(leapfrog.leaps)
    if leapfrog.plain:
        steps = step_lengths("step_size", leapfrog.step, configuration)
        return LeapfrogKernel(slope, tally, steps, leaps, update.adjusted)
    factor = covariance_factor(1.0 if leapfrog.metric is None else leapfrog.metric, configuration.shape)
    widths, matrix = (factor, None) if factor.shape == configuration.shape else (1, factor.astype(number))
    steps = step_lengths("step_size", np.array(leapfrog.step) * widths, configuration)
    return JitteredKernel(slope, tally, steps, leaps, update.adjusted, matrix, number(leapfrog.jitter or 0))


def _gaussian_slope(mean: Array, inverse_sigma: Array, x: Array) -> Any:
    """The log density and its gradient. The parameters are arrays, so that another Gaussian compiles nothing."""
    return jax.value_and_grad(lambda x: -0.5 * ((x - mean) * inverse_sigma) ** 2)(x)


def gaussian_leapfrog_kernel(model: Gaussian, update: GradientUpdate, blueprint: Blueprint, route: Route) -> Kernel:
    number = blueprint.configuration.dtype.type
    return _kernel(Partial(_gaussian_slope, number(model.mean), number(1 / model.sigma)), update, blueprint)


def _slope_of(density: Partial, x: Array) -> Any:
    return jax.value_and_grad(density)(x)


def lattice_leapfrog_kernel(model: Model, update: GradientUpdate, blueprint: Blueprint, route: Route) -> Kernel:
    return _kernel(Partial(_slope_of, lattice_density(model, blueprint)), update, blueprint)


def _value_and_gradient(model: Model, x: Array) -> Any:
    return jax.value_and_grad(lambda x: jnp.reshape(model._density(x), ()).astype(x.dtype))(x)


def _slope(model: Model, configuration: jax.ShapeDtypeStruct, to_the_bit: bool) -> Any:
    """Trace and check a model's log density with its gradient."""
    density = traced_number("log_density", model._density, configuration)
    both = jax.value_and_grad(lambda x: jnp.reshape(density(x), ()).astype(x.dtype))
    slope = traced("the gradient of log_density", both, configuration)
    general = lifted(slope, model, _value_and_gradient, configuration)
    return with_data_apart(general, configuration, to_the_bit=to_the_bit)


def leapfrog_kernel(model: Model, update: GradientUpdate, blueprint: Blueprint, route: Route) -> Kernel:
    to_the_bit = update._leapfrog().plain and not blueprint.outline.coordinates
    slope = remembered_of(model, ("slope", to_the_bit), lambda: _slope(model, blueprint.configuration, to_the_bit))
    return _kernel(slope, update, blueprint)
