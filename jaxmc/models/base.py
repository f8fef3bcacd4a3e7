"""The base class of all models, and the way a user's model for one chain becomes a blueprint."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from jaxmc.models.blueprint import PROBE, Blueprint, given_start
from jaxmc.rng import START, Stream, key_shape
from jaxmc.tracing import Traced, traced


def check_observables(owner: str, shapes: Any) -> None:
    """Refuse what cannot be averaged. `shapes` is the traced output of a user's function."""
    if not isinstance(shapes, Mapping):
        raise TypeError(f"{owner} must give a dict of observables by name")
    for name, value in shapes.items():
        if not isinstance(name, str) or not name or name.startswith(PROBE):
            raise ValueError(f"{owner} cannot use the name {name!r}: names are text that does not begin with {PROBE}")
        if not hasattr(value, "dtype") or value.size == 0 or jnp.issubdtype(value.dtype, jnp.complexfloating):
            raise TypeError(f"{owner} must give a real number or a non-empty real array for {name!r}")


def _initial(initial: Traced, stream: Stream, chains: int) -> Array:
    configurations: Array = jax.vmap(initial)(stream.keys(chains, START))
    return configurations


class Model:
    """Subclass this to sample a model of your own, written for one chain in `jax.numpy`.

    Define `initial` and `observe`. With `log_density` too, `RandomWalk` can move the model and is its default
    update. Make the subclass a frozen dataclass: its fields are then its parameters, and key the random stream.
    """

    def initial(self, key: Array) -> Array:
        """One chain's first configuration, a single array."""
        raise NotImplementedError(f"{type(self).__name__} does not define initial(key)")

    def observe(self, configuration: Array) -> dict[str, Array]:
        """One chain's observables, by name."""
        raise NotImplementedError(f"{type(self).__name__} does not define observe(configuration)")

    def log_density(self, configuration: Array) -> Array:
        """The logarithm of one configuration's weight, up to a constant."""
        raise NotImplementedError(f"{type(self).__name__} does not define log_density(configuration)")

    def _blueprint(self, start: Any) -> Blueprint:
        initial = traced("model.initial", lambda key: jnp.asarray(self.initial(key)), key_shape())
        configuration = jax.ShapeDtypeStruct(initial.output.shape, initial.output.dtype)
        order: list[str] = []

        def observe(configuration: Array) -> dict[str, Array]:
            observables = self.observe(configuration)
            order[:] = observables if isinstance(observables, Mapping) else ()  # JAX would sort them
            return observables

        tally = traced("model.observe", observe, configuration)
        check_observables("model.observe", tally.output)
        if not order:
            raise ValueError("model.observe must give at least one observable")
        first = Partial(_initial, initial) if start is None else given_start(start, configuration)
        return Blueprint(configuration, first, Partial(tally), order=tuple(order), light_tails=False)
