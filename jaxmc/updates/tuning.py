"""Choosing the settings that an update leaves open, on a pilot ensemble whose measurements are thrown away."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from jaxmc.arguments import rounded
from jaxmc.models.blueprint import Blueprint
from jaxmc.updates.rules import RandomWalk, Update

# Continues the pilot's chains for some updates, and returns the acceptance and the final configurations.
Trial = Callable[[Update, int], tuple[float, NDArray[Any]]]

MAX_ROUNDS = 100
CALM_ROUNDS = 4  # rounds in a row without a large change, after which the widths are frozen


def open_settings(update: Update) -> Update | None:
    """A first guess, if the update has something to tune."""
    return replace(update, half_width=1.0) if isinstance(update, RandomWalk) and update.half_width is None else None


def tune(guess: Update, blueprint: Blueprint, trial: Trial) -> Update:
    """Shape the proposal like the spread of the chains, and scale it to the best acceptance.

    That is near 0.44 in one dimension, and falls to 0.234 in many (Gelman, Roberts and Gilks). Barker's rule
    accepts two thirds as often.
    """
    assert isinstance(guess, RandomWalk)
    shape, size = blueprint.configuration.shape, blueprint.configuration.size
    target = (0.234 + 0.206 / size) * (2 / 3 if guess.rule == "barker" else 1)
    widths, calm, centre = np.ones(shape), 0, None
    for _ in range(MAX_ROUNDS):
        acceptance, x = trial(replace(guess, half_width=widths), min(max(64, 4 * size), 1024))
        # The acceptance of a Gaussian is about 2 Φ(-c width), which gives the factor that would hit the target.
        factor = special.ndtri(target / 2) / special.ndtri(min(acceptance, 0.98) / 2)
        change = np.full(shape, np.log(max(min(factor, 2 * acceptance / target) if factor < 1 else factor, 0.02)))
        low, middle, high = np.quantile(x.astype(np.float64), [0.16, 0.5, 0.84], axis=0)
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
