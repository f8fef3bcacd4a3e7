"""The base class of all models, and what the rest of jaxmc asks of one.

Its own `_blueprint` serves a user's model, which is written for one chain. Each built-in model overrides that.
A method that a user's subclass of a built-in class overrides is used or refused, and never ignored.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from jaxmc.lifting import lifted
from jaxmc.models.blueprint import PROBE, Blueprint, Measurement, Outline, Start, applied, given_start
from jaxmc.parameters import text_of
from jaxmc.rng import START, Stream, key_shape
from jaxmc.tracing import traced, traced_number


def built_in_base(value: object) -> type:
    """The nearest of jaxmc's own classes that a model or an update derives from."""
    return next(kind for kind in type(value).__mro__ if kind.__module__.partition(".")[0] == "jaxmc")


def overrides(value: object, method: str) -> bool:
    """Whether the user's subclass has its own version of this method."""
    return getattr(type(value), method) is not getattr(built_in_base(value), method)


def refusal(value: object, method: str, user: str, advice: str) -> ValueError:
    """The error for an override that `user` would pass over."""
    return ValueError(f"{type(value).__name__} overrides {method}, which {user} would ignore: {advice}")


def require_built_in_weight(model: Any, user: str) -> None:
    """Refuse a model with a `log_density` of its own, for a method that has the built-in weight written into it."""
    if overrides(model, "log_density"):
        advice = "simulate it with Hastings or an Update of your own, which use that density"
        raise refusal(model, "log_density", f"{user} of {built_in_base(model).__name__}", advice)


def check_observables(owner: str, shapes: Any) -> None:
    """Refuse what cannot be averaged. `shapes` is the traced output of a user's function."""
    if not isinstance(shapes, Mapping):
        raise TypeError(f"{owner} must give a dict of observables by name")
    for name, value in shapes.items():
        if not isinstance(name, str) or not name or name.startswith(PROBE):
            raise ValueError(f"{owner} cannot use the name {name!r}: names are text that does not begin with {PROBE}")
        if not hasattr(value, "dtype") or value.size == 0 or jnp.issubdtype(value.dtype, jnp.complexfloating):
            raise TypeError(f"{owner} must give a real number or a non-empty real array for {name!r}")


def _initial(initial: Any, stream: Stream, chains: int) -> Array:
    configurations: Array = jax.vmap(initial)(stream.keys(chains, START))
    return configurations


class Model:
    """Subclass this to sample a model of your own, written for one chain in `jax.numpy`.

    Define `initial` and `observe`. With `log_density` too, `RandomWalk` can move the model and is its default
    update. Make the subclass a frozen dataclass: its fields are then its parameters, and key the random stream.
    """

    _has_equilibrium: ClassVar[bool] = True  # without one there is no time average, only the means against time
    _holds_code: ClassVar[bool] = False  # whether its density is a function, whose program keys the stream
    _relaxation_start: ClassVar[str | None] = None  # the default start of `relaxation`, where it is not the usual one

    def __repr__(self) -> str:
        return text_of(self)

    def initial(self, key: Array) -> Array:
        """One chain's first configuration, a single array."""
        raise NotImplementedError(f"{type(self).__name__} does not define initial(key)")

    def observe(self, configuration: Array) -> dict[str, Array]:
        """One chain's observables, by name."""
        raise NotImplementedError(f"{type(self).__name__} does not define observe(configuration)")

    def log_density(self, configuration: Array) -> Array:
        """The logarithm of one configuration's weight, up to a constant."""
        raise NotImplementedError(f"{type(self).__name__} does not define log_density(configuration)")

    @property
    def _density(self) -> Callable[[Array], Array]:
        """The log density of a configuration as the kernels hold it."""
        return self.log_density

    def _has_density(self) -> bool:
        return getattr(self.log_density, "__func__", None) is not Model.log_density

    def _has_free_coordinates(self, blueprint: Blueprint) -> bool:
        """Whether a configuration is real numbers that may each take any value, as a random walk needs."""
        return bool(blueprint.configuration.dtype.kind == "f")

    def _kernel_kinds(self) -> tuple[str, ...]:
        """The names under which `kernels/table.py` may list a kernel for it, the best first."""
        return (built_in_base(self).__name__,)

    def _preferred_updates(self) -> tuple[str, ...]:
        """The names of the updates that may be its default, the best first."""
        return ("RandomWalk",)

    def _hottest_share(self) -> float:
        """The share of its β at which a ladder begins by default. A thousandth merges modes a hundred widths apart."""
        return 1e-3

    def _tempering(self, blueprint: Blueprint, shares: Sequence[float]) -> tuple[float, Any, list[Any]]:
        """Its β, its energy, and the models at these shares of β. A density lists none: its kernel takes powers."""
        if not self._has_density() or blueprint.dynamics:
            raise ValueError(f"tempering needs a lattice model or a log_density, and {type(self).__name__} has neither")
        return 1.0, traced_number("log_density", self._density, blueprint.configuration), []

    def _known_width(self) -> float | None:
        """The standard deviation of its density, if that is known. A random walk then needs no tuning."""
        return None

    def _samples(self) -> Any:
        """The JSON values that key the samples of its disorder, beside the seed. It is None without disorder."""
        return None

    def _uninformative(self) -> tuple[str, ...]:
        """Observables that say nothing about this model. Tables and the verdict of the whole leave them out."""
        return ()

    def _stored_whole(self) -> dict[str, Any] | None:
        """Its parameters, if a result file must keep them however large they are."""
        return None

    def _picture(self, configuration: Any) -> tuple[Any, int | None] | None:
        """A configuration as a plane of colours, with their number or None for two tones. Only a lattice has one."""
        return None

    def _with_correlations(self, blueprint: Blueprint) -> Blueprint:
        """Add the correlation function and its length to what is measured."""
        raise ValueError(f"correlations are those of a lattice model, and {type(self).__name__} has none")

    def _for_local_moves(self, blueprint: Blueprint, start: Any) -> Blueprint:
        """Add the starts and the checks that this model needs under an update without clusters."""
        return blueprint

    def _check_overrides(self) -> None:
        """Refuse the methods of a user's subclass that a built-in model would pass over."""
        for method, advice in ("observe", "observables="), ("initial", "start="):
            if built_in_base(self) is not Model and overrides(self, method):
                raise refusal(self, method, built_in_base(self).__name__, f"pass {advice}, or subclass Model")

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
        initial = lifted(initial, self, lambda model, key: jnp.asarray(model.initial(key)), key_shape())
        tally = lifted(tally, self, lambda model, x: model.observe(x), configuration)
        first = Partial(_initial, initial) if start is None else given_start(start, configuration)
        return Blueprint(
            configuration, Start(first), Measurement(Partial(applied, tally), light_tails=False), Outline(tuple(order))
        )
