"""Packed Ising spins whose bonds or fields are real numbers, which differ from sample to sample.

The spins stay bits, so that exchanges and overlaps cost little. A sweep takes the bits of a word a few at a time.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc.counting import column_sums, take, total
from jaxmc.kernels.base import Kernel, Route
from jaxmc.kernels.densities.walk import accepts
from jaxmc.kernels.graph import local, packed_samples
from jaxmc.kernels.graph.fronts import is_simple
from jaxmc.kernels.graph.packed_samples import Chances, SampleWords, layout_of
from jaxmc.kernels.lattice.bits import union
from jaxmc.kernels.samples import PAIRS, RealBlank
from jaxmc.models.blueprint import Blueprint
from jaxmc.models.lattice.hamiltonian import plus, times
from jaxmc.rng import MAX_INDEX, UPDATE, Stream, U, uniform
from jaxmc.tracing import pytree, static
from jaxmc.updates.local import HeatBath, Metropolis

CALLS = PAIRS // 2  # of the generator for one word of spins; each serves two samples


def _signed(values: Array, words: Array, bit: Any) -> Array:
    """Reverse the sign of the values wherever this bit of the words is set."""
    return jnp.where((words >> bit) & U(1) == 1, -values, values)


@pytree
class RealSamples(SampleWords):
    """Ising spins with real bonds or fields. Its rule's one threshold is β, so that each word can have its own."""

    weights: Any  # (bonds, 1) of the pure model, or None if all are 1
    fields: Any  # (sites, 1) of the pure model, or None
    barker: bool = static()

    def _bonds(self, pair: Array, numbers: Array) -> Array:
        """Return the couplings of these bonds, for one pair of bits of each word."""
        drawn, count = self.sample.bonds, U(self.ends.shape[1])
        own = None if drawn is None else take(drawn, pair * count + numbers)
        couplings: Array = times(own, None if self.weights is None else take(self.weights, numbers))
        return couplings

    def _fields(self, pair: Array, sites: Array) -> Any:
        """Return the field at these sites, for one pair of bits of each word, or None if there is no field."""
        drawn, count = self.sample.fields, U(len(self.places))
        own = None if drawn is None else take(drawn, pair * count + sites)
        return plus(own, None if self.fields is None else take(self.fields, sites))

    def _moved(self, own: int, spins: Array, others: Array, stream: Stream) -> tuple[Array, Array]:
        star, sites, beta = self.stars[own], self.members[own], self.rule.thresholds[0]
        unlike = [spins ^ take(others, slot) for slot in jnp.unstack(star.neighbours)]

        def flips_of(pair: Array, words: list[Array]) -> Array:
            couplings = [self._bonds(pair, numbers) for numbers in jnp.unstack(star.bonds)]
            if star.empty is not None:
                couplings = [jnp.where(empty == 0, j, 0) for j, empty in zip(couplings, star.empty, strict=True)]
            terms = [*zip(couplings, unlike, strict=True)]
            terms += [] if (field := self._fields(pair, sites)) is None else [(field, spins)]

            def flip(bit: Array, word: Array) -> Array:
                rise = 2 * total(_signed(values, against, bit) for values, against in terms)
                return accepts(-beta * rise, uniform(word, rise.dtype), self.barker).astype(U) << bit

            return flip(2 * pair, words[0]) | flip(2 * pair + U(1), words[1])

        def call(number: Array, flips: Array) -> Array:
            words = stream.quad(spins.shape[1], (sites * U(CALLS) + number)[:, None], UPDATE)
            return union([flips, flips_of(2 * number, words[:2]), flips_of(2 * number + U(1), words[2:])])

        return spins, spins ^ lax.fori_loop(U(0), U(CALLS), call, jnp.zeros_like(spins))

    def _energy(self, rows: Array, order: Array) -> Array:
        unlike, present = take(rows, self.ends[0]) ^ take(rows, self.ends[1]), self.sample.present
        bonds, sites = lax.iota(U, len(unlike)), lax.iota(U, len(rows))

        def of_replica(bit: Array) -> Array:
            energy = -column_sums(_signed(self._bonds(bit >> U(1), bonds), unlike, bit))
            if (field := self._fields(bit >> U(1), sites)) is None:
                return energy
            field = field if present is None else jnp.where((present >> bit) & U(1) == 1, field, 0)
            return energy - column_sums(_signed(field, rows, bit))

        energies: Array = lax.map(of_replica, lax.iota(U, 32))
        return energies.T.ravel()


def _kernel(model: Any, blueprint: Blueprint, barker: bool) -> Kernel | None:
    """Return the kernel for one visit to each site in checkerboard order, or None where it does not fit."""
    graph, hamiltonian = model._graph, blueprint.hamiltonian
    if not is_simple(graph) or graph.sites * CALLS > MAX_INDEX:
        return None
    sample, dtype = hamiltonian.sample, hamiltonian.energies.numbers.dtype
    weights = graph.weights.astype(dtype)[:, None] if sample.bonds is None else hamiltonian.weights
    rule = Chances(np.array([local.beta_of(model)]), ())
    fields: Any = (*layout_of(model, hamiltonian, rule, RealBlank.like(sample)), weights, hamiltonian.fields, barker)
    return RealSamples(*fields)


def metropolis_kernel(model: Any, update: Metropolis, blueprint: Blueprint, route: Route) -> Kernel:
    barker, kernel = update.rule == "barker", None
    if update.order == "checkerboard":
        kernel = packed_samples.kernel_of(model, blueprint, update.hits, update.lazy, barker)
        kernel = kernel or (None if update.hits > 1 or update.lazy else _kernel(model, blueprint, barker))
    return kernel or local.metropolis_kernel(model, update, blueprint, route)


def heat_bath_kernel(model: Any, update: HeatBath, blueprint: Blueprint, route: Route) -> Kernel:
    kernel = None
    if update.order == "checkerboard":
        kernel = packed_samples.kernel_of(model, blueprint, 1, False, True) or _kernel(model, blueprint, True)
    return kernel or local.heat_bath_kernel(model, update, blueprint, route)
