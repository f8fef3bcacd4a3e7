"""Metropolis and Metropolis-Hastings on a whole configuration. Positions have the chains last."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxmc.kernels.base import Kernel, Route, Tallies
from jaxmc.kernels.troubles import Counts
from jaxmc.lifting import lifted, with_data_apart
from jaxmc.models.base import Model
from jaxmc.models.blueprint import Blueprint, check_configuration
from jaxmc.models.densities import Gaussian
from jaxmc.models.lattice.hamiltonian import log_weight
from jaxmc.rng import UPDATE, Stream, coordinate_words, key_shape, symmetric_uniform, uniform
from jaxmc.tracing import Traced, pytree, remembered_of, static, traced, traced_number
from jaxmc.updates.densities import RandomWalk
from jaxmc.updates.proposals import Hastings

DECISION = UPDATE + 1  # the purpose of the word that accepts, where the proposal leaves none spare
RESOLUTION = 256  # rounding steps that a proposal must span; the bias in the variance is then near 1e-5
LOG_ROUNDING = 0.02  # rounding in the log density beyond which it distorts the acceptance


def _propose(x: Array, half_width: Array, stream: Stream) -> tuple[Array, Array]:
    """A proposal for each chain, and a uniform number with which to accept it."""
    offsets, spare = coordinate_words(x, stream)
    proposal = x + half_width * symmetric_uniform(offsets, x.dtype)
    return proposal, uniform(spare[(0,) * (x.ndim - 1)], x.dtype)


def accepts(log_ratio: Array, u: Array, barker: bool) -> Array:
    """Decide by the rule of Metropolis or of Barker, with a uniform `u`. A ratio of NaN is never accepted."""
    return u * (1 + jnp.exp(-log_ratio)) < 1 if barker else u <= jnp.exp(log_ratio)


def _too_coarse(dtype: Any, what: str) -> str:
    advice = "shift or rescale the model" + (", or set jax_enable_x64" if dtype == np.float32 else "")
    return f"{dtype} is too coarse for {what}: {advice}"


def _position_doubt(x: Any, half_width: Any) -> str:
    coarse = np.median(np.abs(x) / np.asarray(half_width), axis=-1).max() * np.finfo(x.dtype).eps * RESOLUTION > 1
    return _too_coarse(x.dtype, "steps this small at this distance from 0") if coarse else ""


@pytree
class GaussianKernel(Kernel):
    """The density costs less to work out again than to carry, so the state is x alone."""

    mean: Any
    inverse_sigma: Any
    half_width: Any
    barker: bool = static()

    def pack(self, configurations: Array) -> Array:
        return configurations

    def unpack(self, state: Array) -> Array:
        return state

    def advance(self, state: Array, stream: Stream) -> tuple[Array, Tallies]:
        proposal, u = _propose(state, self.half_width, stream)
        old, new = ((x - self.mean) * self.inverse_sigma for x in (state, proposal))
        moved = jnp.where(accepts(0.5 * (old - new) * (old + new), u, self.barker), proposal, state)
        return moved, {"acceptance": moved != state}

    def tally(self, state: Array) -> Tallies:
        return {"x": state}

    def to_the_power(self, power: float) -> Kernel:
        root = self.half_width.dtype.type(power**0.5)
        return replace(self, inverse_sigma=self.inverse_sigma * root, half_width=self.half_width / root)

    @property
    def brief(self) -> bool:
        return True

    def doubt(self, state: Array, chains: int) -> str:
        return _position_doubt(np.asarray(state)[:chains], min(self.half_width, 1 / self.inverse_sigma))


class Walkers(NamedTuple):
    x: Array
    log_density: Array
    gradient: Any  # None where the update has no use for it
    invalid: Array  # whether the chain has ever met a log density of NaN or +inf
    counts: Any = None  # `Counts`; a proposal has none
    caution: Any = None  # under a jittered leapfrog, how far each chain is from trusting the whole step


@pytree
class Power:
    """A power of a density: its logarithm, and its gradient if it gives one, times a number."""

    function: Any
    power: Any

    def __call__(self, x: Array) -> Any:
        return jax.tree.map(lambda value: self.power * value, self.function(x))

    @property
    def fingerprint(self) -> str:
        return getattr(self.function, "fingerprint", "")


@pytree
class DensityKernel(Kernel):
    """What all updates share that accept or reject a whole configuration."""

    log_density: Any  # of one chain
    observe: Partial
    blamed: ClassVar[str] = "log_density was NaN or +inf"

    def evaluate(self, x: Array) -> tuple[Array, Any]:
        """The log density and its gradient."""
        values: Array = jax.vmap(self.log_density, -1)(x)
        return values.reshape(-1).astype(jnp.result_type(x, float)), None

    def to_the_power(self, power: float) -> Kernel:
        return replace(self, log_density=Power(self.log_density, np.float32(power)))

    def at(self, x: Array) -> Walkers:
        log_density, gradient = self.evaluate(x)
        return Walkers(x, log_density, gradient, ~(log_density < np.inf))

    def decided(self, state: Walkers, proposed: Walkers, accepted: Array) -> tuple[Walkers, Tallies]:
        accepted &= ~proposed.invalid
        moved = jax.tree.map(
            lambda new, old: jnp.where(jnp.broadcast_to(accepted, new.shape), new, old),
            proposed,
            state._replace(counts=None, caution=None),
        )
        report = {"acceptance": accepted, "_log_density": moved.log_density}
        invalid, counts = state.invalid | proposed.invalid, state.counts.after(accepted)
        return moved._replace(invalid=invalid, counts=counts, caution=state.caution), report

    def pack(self, configurations: Array) -> Walkers:
        return self.at(jnp.moveaxis(configurations, 0, -1))._replace(counts=Counts.zeros(len(configurations)))

    def unpack(self, state: Walkers) -> Array:
        return jnp.moveaxis(state.x, -1, 0)

    def adopt(self, state: Walkers, configurations: Array) -> Walkers:
        fresh = self.pack(configurations)
        return fresh._replace(invalid=fresh.invalid | state.invalid, counts=state.counts, caution=state.caution)

    def tally(self, state: Walkers) -> Tallies:
        tallies: Tallies = jax.vmap(self.observe, -1, -1)(state.x)
        return tallies

    def carried(self, state: Walkers) -> dict[str, Any]:
        """All but the positions. The density is kept too, since worked out afresh it might differ in its last bit."""
        own = state._asdict() | {"counts": state.counts._asdict()}
        return {name: value for name, value in own.items() if name != "x" and value is not None}

    def restored(self, state: Walkers, carried: Mapping[str, Any]) -> Walkers:
        """Put back what was carried. The counts of a checkpoint that has none begin at 0."""
        return state._replace(**{**carried, "counts": state.counts._replace(**carried.get("counts", {}))})

    def counts(self, state: Walkers) -> list[Counts]:
        return [state.counts]

    def cleared(self, state: Walkers) -> Walkers:
        return state._replace(counts=jax.tree.map(np.zeros_like, state.counts))

    @property
    def scale(self) -> Any:
        """The length of a step in each coordinate, where it is known."""
        return None

    @property
    def fingerprint(self) -> str:
        return getattr(self.log_density, "fingerprint", "")

    def refuse(self, state: Walkers) -> None:
        values = np.asarray(state.log_density)
        if not np.isfinite(values).all():
            raise ValueError(f"log_density is {values[~np.isfinite(values)][0]} at the start, where it must be finite")

    def doubt(self, state: Walkers, chains: int) -> str:
        x, log_density, invalid = (np.asarray(a)[..., :chains] for a in (state.x, state.log_density, state.invalid))
        if invalid.any():
            return f"{self.blamed} at some proposals, which were rejected: return -inf outside the support"
        if np.median(np.abs(log_density)) * np.finfo(log_density.dtype).eps > LOG_ROUNDING:
            return _too_coarse(log_density.dtype, "a log density this large")
        return "" if self.scale is None else _position_doubt(x, self.scale)


@pytree
class WalkKernel(DensityKernel):
    half_width: Any  # (*shape, 1)
    barker: bool = static()

    def advance(self, state: Walkers, stream: Stream) -> tuple[Walkers, Tallies]:
        proposal, u = _propose(state.x, self.half_width, stream)
        proposed = self.at(proposal)
        return self.decided(state, proposed, accepts(proposed.log_density - state.log_density, u, self.barker))

    def to_the_power(self, power: float) -> Kernel:
        return DensityKernel.to_the_power(replace(self, half_width=self.half_width / power**0.5), power)

    @property
    def scale(self) -> Any:
        return self.half_width


@pytree
class HastingsKernel(DensityKernel):
    propose: Traced
    log_ratio: Traced
    blamed: ClassVar[str] = "log_density or log_ratio was NaN or +inf"

    def advance(self, state: Walkers, stream: Stream) -> tuple[Walkers, Tallies]:
        chains, dtype = len(state.invalid), state.log_density.dtype
        proposed = self.at(jax.vmap(self.propose, (0, -1), -1)(stream.keys(chains), state.x).astype(state.x.dtype))
        log_ratio = jax.vmap(self.log_ratio, -1)(state.x, proposed.x).reshape(-1).astype(dtype)
        invalid = proposed.invalid | (~(log_ratio < np.inf) & (proposed.log_density > -np.inf))
        u = uniform(stream.pair(chains, 0, DECISION)[0], dtype)
        accepted = accepts(proposed.log_density - state.log_density + log_ratio, u, barker=False)
        return self.decided(state, proposed._replace(invalid=invalid), accepted)

    @property
    def fingerprint(self) -> str:
        return super().fingerprint + self.propose.fingerprint + self.log_ratio.fingerprint


def step_lengths(name: str, lengths: Any, configuration: jax.ShapeDtypeStruct) -> NDArray[Any]:
    """Check the scale of a step, and return it for each coordinate as (*shape, 1)."""
    limits = np.finfo(configuration.dtype)
    if not float(limits.tiny) * 2**24 < np.min(lengths) <= np.max(lengths) < float(limits.max):
        raise ValueError(f"{name} is beyond the range of {configuration.dtype}: rescale, or set jax_enable_x64")
    return np.broadcast_to(lengths, configuration.shape).astype(configuration.dtype)[..., None]


def gaussian_walk_kernel(model: Gaussian, update: RandomWalk, blueprint: Blueprint, route: Route) -> Kernel:
    number = blueprint.configuration.dtype.type
    width = step_lengths("half_width", update.half_width, blueprint.configuration)
    return GaussianKernel(number(model.mean), number(1 / model.sigma), width[0], update.rule == "barker")


def _traced_density(model: Model, blueprint: Blueprint) -> Any:
    configuration = blueprint.configuration
    density = traced_number("log_density", model._density, configuration)
    general = lifted(density, model, lambda own, x: own._density(x), configuration)
    return with_data_apart(general, configuration, to_the_bit=not blueprint.outline.coordinates)


def density_of(model: Model, blueprint: Blueprint) -> Any:
    """Trace and check a model's log density."""
    return remembered_of(model, "density", lambda: _traced_density(model, blueprint))


def walk_kernel(model: Model, update: RandomWalk, blueprint: Blueprint, route: Route) -> Kernel:
    widths = step_lengths("half_width", update.half_width, blueprint.configuration)
    return WalkKernel(density_of(model, blueprint), blueprint.measurement.tally, widths, update.rule == "barker")


def lattice_density(model: Any, blueprint: Blueprint) -> Partial:
    """Return the log density of a lattice of real spins. Its parameters are arrays, so new ones compile nothing."""
    return Partial(log_weight, blueprint.hamiltonian, blueprint.configuration.dtype.type(model.beta))


def lattice_walk_kernel(model: Model, update: RandomWalk, blueprint: Blueprint, route: Route) -> Kernel:
    widths = step_lengths("half_width", update.half_width, blueprint.configuration)
    return WalkKernel(lattice_density(model, blueprint), blueprint.measurement.tally, widths, update.rule == "barker")


def hastings_kernel(model: Model, update: Hastings, blueprint: Blueprint, route: Route) -> Kernel:
    configuration = blueprint.configuration
    propose = traced("propose", update.propose, key_shape(), configuration)
    check_configuration("propose", propose.output, configuration)
    log_ratio = traced_number("log_ratio", update.log_ratio or (lambda x, y: 0.0), configuration, configuration)
    return HastingsKernel(density_of(model, blueprint), blueprint.measurement.tally, propose, log_ratio)
