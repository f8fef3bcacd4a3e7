"""Updates for real variables, which need the model's density and nothing else."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxmc.arguments import flag, one_of, positive_numbers, rounded, set_fields
from jaxmc.models.base import Model
from jaxmc.models.blueprint import Blueprint
from jaxmc.updates.base import CALM_ROUNDS, MAX_ROUNDS, RULES, Tuning, TuningRound, Update


def _check_shape(name: str, lengths: Any, blueprint: Blueprint) -> None:
    if np.shape(lengths) not in ((), shape := blueprint.configuration.shape):
        raise ValueError(f"{name} must be a number or have the shape {shape} of a configuration")


class _RealUpdate(Update):
    _takes_coordinates = True

    @classmethod
    def _fits(cls, model: Model, blueprint: Blueprint) -> bool:
        return model._has_density() and model._has_free_coordinates(blueprint)


class Leapfrog(NamedTuple):
    """The settings of a trajectory by leapfrog."""

    step: Any  # the time of one leap
    leaps: Any
    metric: Any = None
    jitter: float | None = None

    @property
    def plain(self) -> bool:
        """Whether it has neither a metric nor jitter."""
        return self.metric is None and self.jitter is None


class GradientUpdate(_RealUpdate):
    """What Langevin's update and hybrid Monte Carlo share."""

    step_size: Any
    adjusted: bool

    def _completed(self, model: Model, blueprint: Blueprint) -> Update:
        _check_shape("step_size", self.step_size, blueprint)
        return self

    def _leapfrog(self) -> Leapfrog:
        """The trajectory that one update makes."""
        raise NotImplementedError

    def _bias(self) -> str:
        if self.adjusted:
            return ""
        return (
            f"unadjusted {type(self).__name__} has a bias that grows with step_size, and that the error bar "
            "leaves out: use adjusted=True, or extrapolate to a step_size of 0"
        )


@dataclass(frozen=True)
class RandomWalk(_RealUpdate):
    """Metropolis with a proposal that is uniform within `half_width` of the current point, in all coordinates.

    Args:
        half_width: A number, or an array in the shape of a configuration. By default 3 sigma for `Gaussian`, and
            otherwise tuned before the warm-up and then frozen.
        rule: "metropolis" accepts with min(1, r), and "barker" with r/(1 + r).
    """

    _tunable = ("half_width",)

    half_width: Any = None
    rule: str = "metropolis"

    def __post_init__(self) -> None:
        one_of("rule", self.rule, RULES)
        if self.half_width is not None:
            set_fields(self, half_width=positive_numbers("half_width", self.half_width))

    def _completed(self, model: Model, blueprint: Blueprint) -> Update:
        _check_shape("half_width", self.half_width, blueprint)
        width = model._known_width()
        return replace(self, half_width=3 * width) if width and self.half_width is None else self

    def _known_means(self, model: Model) -> dict[str, float]:
        from jaxmc.exact.gaussian import gaussian_acceptance

        width = model._known_width()
        return (
            {"acceptance": gaussian_acceptance(self.half_width, sigma=width)}
            if width and self.rule == "metropolis"
            else {}
        )

    def _guess(self) -> Update:
        return replace(self, half_width=1.0)

    def _tuning(self, blueprint: Blueprint) -> Tuning:
        """Shape the proposal like the spread of the chains, and scale it to the best acceptance.

        That is near 0.44 in one dimension, and falls to 0.234 in many (Gelman, Roberts and Gilks). Barker's rule
        accepts two thirds as often.
        """
        shape, size = blueprint.configuration.shape, blueprint.configuration.size
        target = (0.234 + 0.206 / size) * (2 / 3 if self.rule == "barker" else 1)
        widths, calm, centre = np.ones(shape), 0, None
        for _ in range(MAX_ROUNDS):
            acceptance, state, *_rest = yield TuningRound(
                replace(self, half_width=widths), min(max(64, 4 * size), 1024), "acceptance"
            )
            # The acceptance of a Gaussian is about 2 Φ(-c width), which gives the factor that would hit the target.
            factor = scipy.special.ndtri(target / 2) / scipy.special.ndtri(min(acceptance, 0.98) / 2)
            change = np.full(shape, np.log(max(min(factor, 2 * acceptance / target) if factor < 1 else factor, 0.02)))
            low, middle, high = np.quantile(state().astype(np.float64), [0.16, 0.5, 0.84], axis=0)
            grain = np.finfo(blueprint.configuration.dtype).eps * abs(middle)  # shorter steps are rounded away
            travel, centre = np.abs(middle - (middle if centre is None else centre)), middle
            spread = np.maximum(high - low, travel)  # a coordinate that is still on its way needs long steps
            if (spread > 0).all():
                wanted = np.log(spread / widths)
                change += (wanted - wanted.mean()) / (1 + calm)  # averages the noise away once things are calm
            elif spread.any():  # a far narrower coordinate has shrunk the steps of another until that one cannot move
                change = np.where(
                    (spread == 0) & (widths < 4 * grain), np.log(np.maximum(64 * grain / widths, 1)), change
                )
            widths = np.clip(widths * np.exp(change), 1e-25, 1e25)
            arrived = (travel <= high - low).all()
            calm = calm + 1 if arrived and np.abs(change).max() < 0.3 + 0.05 * np.log(size) else 0
            if calm == CALM_ROUNDS:
                break
        return replace(self, half_width=np.vectorize(rounded)(widths, 3))


@dataclass(frozen=True)
class Langevin(GradientUpdate):
    """The step x' = x + ε ∇ln p + √(2ε) ξ, with a standard normal ξ.

    Args:
        step_size: ε, as a number or an array in the shape of a configuration.
        adjusted: Whether Metropolis-Hastings accepts or rejects the step. Without that the result is biased.
    """

    step_size: Any
    adjusted: bool = True

    def __post_init__(self) -> None:
        size = positive_numbers("step_size", self.step_size)
        set_fields(self, step_size=size, adjusted=flag("adjusted", self.adjusted))

    def _leapfrog(self) -> Leapfrog:
        return Leapfrog(np.sqrt(2 * np.array(self.step_size)), leaps=1)
