"""The protocol of an update: which models it fits, its flaws there, how it is tuned, and what one update amounts to.

Updates are small frozen values. `kernels/table.py` turns each into a kernel.
"""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

from jax import Array
from numpy.typing import NDArray

from jaxmc import names
from jaxmc.models.base import Model, built_in_base, overrides, refusal, require_built_in_weight
from jaxmc.models.blueprint import Blueprint
from jaxmc.parameters import text_of

RULES = ("metropolis", "barker")
IMPROVED = ("improved_magnetization2", "improved_staggered_magnetization2")
CLUSTER_FRACTION = "cluster_fraction"  # the share of the lattice in a cluster, where that does not estimate m²
CLUSTER_FRACTIONS = (*IMPROVED, CLUSTER_FRACTION)
PILOT_CHAINS = 64  # fixed, so that the tuned settings do not depend on the run's number of chains
MAX_ROUNDS = 100  # of tuning
CALM_ROUNDS = 4  # rounds in a row without a large change, after which the settings are frozen


def cluster_fraction(reported: Sequence[str]) -> str:
    """Among the observables that an update reports, name the fraction of the lattice in a cluster, if it has that."""
    return next((name for name in reported if name in CLUSTER_FRACTIONS), "")


class TuningRound(NamedTuple):
    """A round of tuning: the pilot's chains go on under `update`, and `observable` is averaged."""

    update: "Update"
    updates: int
    observable: str


class Outcome(NamedTuple):
    """What a round of tuning has shown."""

    mean: float  # of its observable
    state: Callable[[], NDArray[Any]]  # gives the final configurations
    tau: float  # the longest autocorrelation time, in updates
    diverged: float  # the share of trajectories that diverged


Tuning = Generator[TuningRound, Outcome, "Update"]  # yields trials, and returns the tuned update


class Update:
    """Subclass this to move chains in a way of your own, written for one chain in `jax.numpy`.

    Make the subclass a frozen dataclass: its fields are then its parameters, and key the random stream.
    """

    _reads_density: ClassVar[bool] = True  # if not, its kernel has the built-in model's weight written into it
    _holds_code: ClassVar[bool] = False  # whether its parameters are functions, whose programs key the stream
    _makes_clusters: ClassVar[bool] = False
    _keeps_counts: ClassVar[bool] = False  # whether it only moves spins about, and changes none
    _knows_samples: ClassVar[bool] = False  # whether its kernel follows each chain's own sample of a disorder
    _joins_replicas: ClassVar[bool] = False  # whether it moves the two replicas of such a sample together
    _varies_in_work: ClassVar[bool] = False  # whether the spins that it visits depend on the state
    _takes_coordinates: ClassVar[bool] = False  # whether it can move named or bounded variables as one free vector
    _tunable: ClassVar[tuple[str, ...]] = ()  # the fields that are tuned if they are None

    def __repr__(self) -> str:
        return text_of(self)

    def step(self, model: Any, key: Array, configuration: Array) -> Array | tuple[Array, dict[str, Array]]:
        """One chain's next configuration, or that and a dict of further observables such as `acceptance`.

        `key` is an ordinary JAX key, fresh for each chain and step.
        """
        raise NotImplementedError(f"{type(self).__name__} does not define step(model, key, configuration)")

    # Its parts

    def _leaves(self) -> list["Update"]:
        """The plain updates in it, in order. Only a `Cycle` or a `Mixture` has others than itself."""
        return [self]

    def _with_leaves(self, change: Callable[["Update"], "Update"]) -> "Update":
        """Return this update with `change` applied to each plain update in it."""
        return change(self)

    def _has_clusters(self) -> bool:
        return any(leaf._makes_clusters for leaf in self._leaves())

    def _conserves(self) -> bool:
        """Whether the numbers of spins of each value stay as they start."""
        return all(leaf._keeps_counts for leaf in self._leaves())

    def _hotter(self, share: float) -> "Update":
        """Return this update with its settings scaled for `share` times the β at which it was tuned."""
        return self

    # Where it fits

    @classmethod
    def _fits(cls, model: Model, blueprint: Blueprint) -> bool:
        """Whether updates of this kind can move the model at all."""
        return True

    def _refuse_ignored(self, model: Model) -> None:
        """Refuse a subclass whose own `step` or `log_density` a built-in kernel would pass over."""
        if (base := built_in_base(self)) is not Update and overrides(self, "step"):
            raise refusal(self, "step", base.__name__, "subclass Update instead")
        if not self._reads_density:
            require_built_in_weight(model, f"the update {base.__name__}")

    def _check_alone(self, blueprint: Blueprint) -> None:
        """Refuse it as the whole update, if it is sound only as a part of one."""

    def _completed(self, model: Any, blueprint: Blueprint) -> "Update":
        """Check its settings against a model that it fits, and return it with the defaults for that model."""
        return self

    # Its flaws

    def _breakdown(self, model: Any) -> str:
        """Why it fails outright on this model, if it does."""
        return ""

    def _missed_states(self, model: Any) -> str:
        """Why it never reaches some states of this model that carry weight, if it does not."""
        return ""

    def _bias(self) -> str:
        """Why it does not keep the equilibrium, if it does not."""
        return ""

    def _hop_parities(self) -> set[int]:
        """The numbers, modulo 2, by which it may change the fleas on one dog."""
        return {0, 1}

    def _flaw(self, model: Model) -> str:
        """Why its results on this model are biased however long it runs, if they are.

        One biased part spoils the whole, whereas one ergodic part reaches the states that the others miss.
        """
        if bias := next(filter(None, (leaf._bias() for leaf in self._leaves())), ""):
            return bias
        if self._hop_parities() == {0}:
            return "with an even number of hops in an update each chain sees one parity only: use an odd number"
        missed = [leaf._missed_states(model) for leaf in self._leaves()]
        return missed[0] if all(missed) else ""

    # Its tuning

    def _needs_tuning(self) -> bool:
        return any(leaf._is_open() for leaf in self._leaves())

    def _is_open(self) -> bool:
        """Whether this plain update has a setting that is still to be tuned."""
        return any(getattr(self, name) is None for name in self._tunable)

    def _first_guess(self) -> "Update":
        """Return it with a value in place of each setting that is still to be tuned."""
        return self._with_leaves(lambda leaf: leaf._guess() if leaf._needs_tuning() else leaf)

    def _guess(self) -> "Update":
        """The plain update with which tuning begins."""
        raise NotImplementedError

    def _tuned_settings(self) -> list[dict[str, Any]]:
        """The values of each plain update's tunable fields, as a checkpoint keeps them."""
        return [{name: getattr(leaf, name) for name in leaf._tunable} for leaf in self._leaves()]

    def _with_settings(self, settings: list[dict[str, Any]]) -> "Update":
        """Return it with its open fields filled in from the `_tuned_settings` of another."""
        remaining = iter(settings)

        def filled(leaf: Any) -> Any:
            own = next(remaining)
            return replace(leaf, **own) if leaf._needs_tuning() else leaf

        return self._with_leaves(filled)

    def _pilot(self, model: Model, blueprint: Blueprint) -> tuple[Blueprint, int]:
        """The blueprint and the number of chains of the pilot ensemble on which it is tuned."""
        return blueprint, PILOT_CHAINS

    def _tuning(self, blueprint: Blueprint) -> Tuning:
        """Choose the tunable fields, by trials on the pilot."""
        raise NotImplementedError

    def _roughly_tuned(self, smaller: "Update | None", sweeps: float) -> "Update":
        """Guess settings without a pilot, from the update of a `smaller` lattice, where it amounted to `sweeps`."""
        return self

    # What one update amounts to

    def _sweeps(self, cluster_fraction: Any) -> Any:
        """The sweeps that one update amounts to: spins visited over sites. NaN unless all parts are lattice updates."""
        return math.nan

    def _known_means(self, model: Model) -> dict[str, float]:
        """The exact means of its own observables on this model, where they are known."""
        return {}

    def _site_order(self) -> str | None:
        """The order in which a local update visits the sites. Any other update has None."""
        return None


@dataclass(frozen=True)
class Step(Update):
    """One step by the model's own law: that of a `MarkovChain`, a process or `MolecularDynamics`."""

    _reads_density = False

    @classmethod
    def _fits(cls, model: Model, blueprint: Blueprint) -> bool:
        return blueprint.dynamics is not None


def _can_move(update: Any, model: Model, blueprint: Blueprint) -> bool:
    """Return whether a plain update, or its class, fits the model with its disorder or its named variables."""
    knows = (update._knows_samples or not blueprint.quenched) and (
        update._takes_coordinates or not blueprint.outline.coordinates
    )
    return bool(knows and update._fits(model, blueprint))


def _fitting_updates(model: Model, blueprint: Blueprint) -> str:
    """List the updates that can move this model, for a message."""
    kinds = [name for name in names.commands(names.UPDATES).values() if _can_move(names.named(name), model, blueprint)]
    text = " or ".join(
        [*(f"{name}()" for name in kinds), *["a subclass of Update"] * _can_move(Update, model, blueprint)]
    )
    return text if kinds else f"{text} (RandomWalk needs log_density and real configurations)"


def _default(model: Model, blueprint: Blueprint) -> Update | None:
    """The first of the model's preferred updates that fits it and has no flaw there."""
    candidates = (names.named(name)() for name in model._preferred_updates())
    return next((each for each in candidates if each._fits(model, blueprint) and not each._flaw(model)), None)


def choose_update(model: Model, update: Any, blueprint: Blueprint) -> Update:
    """Return the update, or for None the model's default, checked and with its defaults filled in."""
    name = type(model).__name__
    if blueprint.dynamics and update is not None and type(update) is not Step:
        raise ValueError(f"update cannot be {update!r}: {name} moves by its own law, so leave update out")
    if update is None:
        update = Step() if blueprint.dynamics else _default(model, blueprint)
    if not isinstance(update, Update):
        raise TypeError(f"update cannot be {update!r}: {name} takes {_fitting_updates(model, blueprint)}")
    for leaf in update._leaves():
        if not _can_move(leaf, model, blueprint):
            which = f"{name} with disorder" if blueprint.quenched else name
            which += " with names or bounds" * bool(blueprint.outline.coordinates)
            raise ValueError(
                f"update {type(leaf).__name__} does not fit {which}, which takes {_fitting_updates(model, blueprint)}"
            )
    update._refuse_ignored(model)
    update._check_alone(blueprint)
    breakdowns = [leaf._breakdown(model) for leaf in update._leaves()]
    if all(breakdowns):
        raise ValueError(f"update: {breakdowns[0]}")
    return update._with_leaves(lambda leaf: leaf._completed(model, blueprint))
