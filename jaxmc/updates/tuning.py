"""Choosing the settings that an update leaves open, on a pilot ensemble whose measurements are thrown away."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from jaxmc.arguments import rounded
from jaxmc.models import Model
from jaxmc.models.blueprint import Blueprint
from jaxmc.rng import MAX_INDEX
from jaxmc.updates.rules import RandomWalk, Update, Wolff

# Continues the pilot's chains for some updates. It returns the mean of the named observable, and their final state.
Trial = Callable[[Update, int, str], tuple[float, Callable[[], NDArray[Any]]]]

PILOT_CHAINS = 64  # it does not follow the number of chains, so neither do the tuned settings
PILOT_SPINS = 2**18  # in Wolff's pilot, which on a large lattice has fewer chains
MAX_ROUNDS = 100
CALM_ROUNDS = 4  # rounds in a row without a large change, after which the settings are frozen


def first_guess(update: Update) -> Update:
    """The plain update itself, unless it has something to tune."""
    if isinstance(update, RandomWalk) and update.half_width is None:
        return replace(update, half_width=1.0)
    return Wolff(1) if isinstance(update, Wolff) and update.clusters is None else update


def pilot_for(model: Model, guess: Update, blueprint: Blueprint) -> tuple[Blueprint, int]:
    """The pilot's blueprint, and its number of chains.

    Wolff's has the model's own start. From a random one the clusters would be tiny at first and then grow, so that
    a number chosen for the former could take hours.
    """
    if isinstance(guess, Wolff):
        return model._blueprint(None), min(max(PILOT_SPINS // blueprint.configuration.size, 4), PILOT_CHAINS)
    return blueprint, PILOT_CHAINS


def tune(guess: Update, blueprint: Blueprint, trial: Trial) -> Update:
    if isinstance(guess, RandomWalk):
        return _tuned_widths(guess, blueprint, trial)
    return _tuned_clusters(blueprint.configuration.size, trial)


def _tuned_clusters(sites: int, trial: Trial) -> Wolff:
    """As many clusters as flip N spins on average, once their size has stopped falling."""
    clusters, calm = 1, [float(sites)]
    for _ in range(MAX_ROUNDS):
        size = trial(Wolff(clusters), 8, "cluster_size")[0]
        calm = [*calm, size] if size > 0.8 * np.mean(calm) and size * clusters > sites / 2 else [size]
        wanted = min(max(round(sites / np.mean(calm[1:] or calm)), 1), MAX_INDEX // sites)
        clusters = min(wanted, 4 * clusters)
        if len(calm) > CALM_ROUNDS or clusters == MAX_INDEX // sites:
            break
    return Wolff(clusters)


def _tuned_widths(guess: RandomWalk, blueprint: Blueprint, trial: Trial) -> RandomWalk:
    """Shape the proposal like the spread of the chains, and scale it to the best acceptance.

    That is near 0.44 in one dimension, and falls to 0.234 in many (Gelman, Roberts and Gilks). Barker's rule
    accepts two thirds as often.
    """
    shape, size = blueprint.configuration.shape, blueprint.configuration.size
    target = (0.234 + 0.206 / size) * (2 / 3 if guess.rule == "barker" else 1)
    widths, calm, centre = np.ones(shape), 0, None
    for _ in range(MAX_ROUNDS):
        acceptance, state = trial(replace(guess, half_width=widths), min(max(64, 4 * size), 1024), "acceptance")
        # The acceptance of a Gaussian is about 2 Φ(-c width), which gives the factor that would hit the target.
        factor = scipy.special.ndtri(target / 2) / scipy.special.ndtri(min(acceptance, 0.98) / 2)
        change = np.full(shape, np.log(max(min(factor, 2 * acceptance / target) if factor < 1 else factor, 0.02)))
        low, middle, high = np.quantile(state().astype(np.float64), [0.16, 0.5, 0.84], axis=0)
        travel, centre = np.abs(middle - (middle if centre is None else centre)), middle
        spread = np.maximum(high - low, travel)  # a coordinate that is still on its way needs long steps
        if (spread > 0).all():
            wanted = np.log(spread / widths)
            change += (wanted - wanted.mean()) / (1 + calm)  # averages the noise away once things are calm
        widths = np.clip(widths * np.exp(change), 1e-25, 1e25)
        arrived = (travel <= high - low).all()
        calm = calm + 1 if arrived and np.abs(change).max() < 0.3 + 0.05 * np.log(size) else 0
        if calm == CALM_ROUNDS:
            break
    return replace(guess, half_width=np.vectorize(rounded)(widths, 3))
