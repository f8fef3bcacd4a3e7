"""Which updates fit a model, which of those are refused, and which are biased however long they run."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmc.models import Ehrenfest, Gaussian, Ising, Model, Potts
from jaxmc.models.blueprint import Blueprint
from jaxmc.rng import MAX_INDEX
from jaxmc.updates.adapter import check_complete
from jaxmc.updates.parts import leaves, mapped
from jaxmc.updates.rules import (
    HMC,
    Cycle,
    Direct,
    Gibbs,
    Hastings,
    HeatBath,
    Hop,
    Langevin,
    Metropolis,
    Mixture,
    RandomWalk,
    Step,
    SwendsenWang,
    Update,
    Wolff,
)

FLEAS, LATTICE, REAL = (Hop, Direct), (Metropolis, HeatBath, SwendsenWang, Wolff), (RandomWalk, Langevin, HMC)
ALTERNATIVE = "use HeatBath() or Metropolis(lazy=True)"
TINY_SITES, TINY_LENGTH = 36, 4  # below either, the states that plain Metropolis never reaches carry real weight
RARE = 0.05  # β N times the largest coupling, below which the shortest warm-up leaves the parity of the start


def _has_density(model: Model) -> bool:
    return getattr(model.log_density, "__func__", None) is not Model.log_density


def _fitting(model: Model, blueprint: Blueprint) -> tuple[type[Update], ...]:
    """The built-in updates that can move this model without a function of the user's. Defaults come first."""
    if isinstance(model, Ehrenfest):
        return FLEAS
    if isinstance(model, Ising | Potts):
        # Between the ground states of a frustrated lattice every flip is certain, so that Metropolis goes in circles.
        plain = isinstance(model, Ising) and not model._bonds.always_frustrated
        return LATTICE if plain else (HeatBath, Metropolis, SwendsenWang, Wolff)
    return REAL if _has_density(model) and blueprint.configuration.dtype.kind == "f" else ()


def _couplings(model: Ising | Potts) -> list[float]:
    """Of the bonds at one site, bar those of 0."""
    every = (model._couplings[d] if isinstance(model, Ising) else 1 for d in model._geometry.slots)
    return [abs(coupling) for coupling in every if coupling]


def _connected_sites(model: Ising | Potts) -> int:
    """Couplings of 0 can cut a lattice into separate layers."""
    lattice = model._geometry
    steps = [b.offset for b in lattice.cell.bonds if isinstance(model, Potts) or model._couplings[b.direction]]
    return lattice.basis * math.prod(n for axis, n in enumerate(lattice.lengths) if any(step[axis] for step in steps))


def _always_flips(model: Ising | Potts, update: Update) -> bool:
    """Whether a flip that costs nothing is certain."""
    plain = isinstance(update, Metropolis) and not update.lazy and update.rule == "metropolis"
    return (plain or isinstance(update, Wolff)) and (isinstance(model, Ising) or model.q == 2)


def _cycles(model: Ising | Potts, update: Update) -> str:
    """The setting in which certain flips trap some states for ever, if this is one."""
    if not (isinstance(update, Metropolis) and _always_flips(model, update)):
        return ""
    if update.order != "random":
        return "plain Metropolis in a fixed order"
    return "" if update.hits % 2 else "plain Metropolis with an even number of hits"


def _breakdown(model: Model, update: Update) -> str:
    """Why the update fails outright on its own."""
    if isinstance(model, Ising | Potts) and (setting := _cycles(model, update)):
        if model.beta == 0 or not _couplings(model):
            return f"{setting} is not ergodic where beta times the coupling is 0; {ALTERNATIVE}"
        if len(_couplings(model)) <= 2:
            return f"{setting} is not ergodic where the couplings form one-dimensional chains; {ALTERNATIVE}"
    return ""


def _misses_states(model: Model, update: Update) -> str:
    if not (isinstance(model, Ising | Potts) and _always_flips(model, update)):
        return ""
    lattice = model._geometry
    if setting := _cycles(model, update):
        tiny = _connected_sites(model) < TINY_SITES or min(lattice.lengths) < TINY_LENGTH
        small = f"{setting} misses some states of a lattice this small: {ALTERNATIVE}"
        return _breakdown(model, update) or (small if tiny else "")
    if model.beta * lattice.sites * max([*_couplings(model), abs(getattr(model, "field", 0))]) < RARE:
        return (
            f"this hot, every move flips exactly one spin, so the number that are down keeps its parity: {ALTERNATIVE}"
        )
    return ""


def hop_parities(update: Update) -> set[int]:
    """By what one update may change n, modulo 2. Anything but a `Hop` is taken to do both."""
    if isinstance(update, Mixture):
        return set().union(*map(hop_parities, update.updates))
    if isinstance(update, Cycle):
        parts = [hop_parities(part) for part in update.updates]
        return {sum(map(max, parts)) % 2} if all(len(part) == 1 for part in parts) else {0, 1}
    return {1} if isinstance(update, Hop) else {0, 1}


def flaw(model: Model, update: Update) -> str:
    """Why the results of this pair are biased however long it runs, if they are.

    One biased part spoils the whole, whereas one ergodic part reaches the states that the others miss.
    """
    for leaf in leaves(update):
        if isinstance(leaf, Langevin | HMC) and not leaf.adjusted:
            return (
                f"unadjusted {type(leaf).__name__} has a bias that grows with step_size, and that the error bar "
                "leaves out: use adjusted=True, or extrapolate to a step_size of 0"
            )
    if hop_parities(update) == {0}:
        return "with an even number of hops in an update each chain sees one parity only: use an odd number"
    missing = [_misses_states(model, leaf) for leaf in leaves(update)]
    return missing[0] if all(missing) else ""


def _check_clusters(model: Ising, name: str) -> None:
    local = "use Metropolis() or HeatBath()"
    if model.field:
        raise ValueError(f"update: {name} flips clusters at no cost in energy, which is wrong in a field; {local}")
    if model._bonds.frustrated:
        raise ValueError(
            f"update: these couplings are frustrated on this lattice, so the clusters of {name} would not follow "
            f"the correlations of the spins; {local}" + ("" if model._bonds.always_frustrated else ", or even lengths")
        )


def _check_size(model: Ising | Potts, update: Update) -> None:
    """The addresses of random words, and the count of flipped spins, have 32 bits."""
    name = "clusters" if isinstance(update, Wolff) else "hits"
    times = len(model._geometry.slots) if isinstance(update, SwendsenWang) else getattr(update, name, None) or 1
    if model._geometry.sites * times > MAX_INDEX:
        raise ValueError(f"size is too large: the sites times the {name} may be at most {MAX_INDEX:,}")


def _completed(model: Model, update: Update, blueprint: Blueprint) -> Update:
    """A plain update that fits, checked and with its defaults filled in."""
    if isinstance(model, Ising) and isinstance(update, SwendsenWang | Wolff):
        _check_clusters(model, type(update).__name__)
    if isinstance(model, Ising | Potts) and isinstance(update, LATTICE):
        _check_size(model, update)
    if isinstance(update, Hastings) and not _has_density(model):
        raise ValueError(f"update: Hastings needs log_density, which {type(model).__name__} does not define")
    if isinstance(update, REAL):
        name, shape = "half_width" if isinstance(update, RandomWalk) else "step_size", blueprint.configuration.shape
        if np.shape(getattr(update, name)) not in ((), shape):
            raise ValueError(f"{name} must be a number or have the shape {shape} of a configuration")
    if isinstance(model, Gaussian) and isinstance(update, RandomWalk) and update.half_width is None:
        return replace(update, half_width=3 * model.sigma)
    return update


def choose_update(model: Model, update: Any, blueprint: Blueprint) -> Update:
    """The model's default for None. Refuse an update that does not fit."""
    fitting, name = _fitting(model, blueprint), type(model).__name__
    if blueprint.move:
        if update is not None and type(update) is not Step:
            raise ValueError(f"update cannot be {update!r}: {name} moves by its own law, so leave update out")
        return Step()
    takes = " or ".join([*(f"{kind.__name__}()" for kind in fitting), "a subclass of Update"])
    if not fitting:
        takes += " (RandomWalk needs log_density and real configurations)"
    if update is None and fitting:
        update = next(each for each in (kind() for kind in fitting) if not flaw(model, each))
    if not isinstance(update, Update):
        raise TypeError(f"update cannot be {update!r}: {name} takes {takes}")
    for leaf in leaves(update):
        if isinstance(leaf, (*FLEAS, *LATTICE, *REAL, Step)) and not isinstance(leaf, fitting):
            raise ValueError(f"update {type(leaf).__name__} does not fit {name}, which takes {takes}")
    if isinstance(update, Gibbs):
        check_complete(update, blueprint.configuration)
    breakdowns = [_breakdown(model, leaf) for leaf in leaves(update)]
    if all(breakdowns):
        raise ValueError(f"update: {breakdowns[0]}")
    return mapped(update, lambda leaf: _completed(model, leaf, blueprint))
