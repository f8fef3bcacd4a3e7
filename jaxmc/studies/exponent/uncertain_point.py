"""How the errors of a measured critical point reach z.

If β misses the critical point by δ, a time is off by a factor exp(r L^(1/ν) δ), and so is the order parameter in a
quench, with the length that the order has reached for L. The response is measured, and the errors of the statics
enter the fits as a covariance between all points.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxmc.arguments import rounded
from jaxmc.models.lattice.base import LatticeModel
from jaxmc.models.lattice.codeless import Codeless
from jaxmc.results.described import described, lattice_model
from jaxmc.stats.estimate import with_error
from jaxmc.stats.streaming.accumulator import Floats
from jaxmc.studies.measured_point import HasCriticalPoint, MeasuredPoint

SHIFT = 0.1  # of β times L^(-1/ν), either way; it changes a local update's time by about a quarter
LINEAR = 0.2  # change in ln tau by one error of β, beyond which tau is no longer linear in β
APART = 5  # errors by which a measured β must miss a known one to be called wrong
UNMEASURED = "the run ended before it had measured how the error of beta affects z: allow more time"


class MeasuredStatics(NamedTuple):
    """A `MeasuredPoint` without its model."""

    beta_error: float
    nu: float
    beta_over_nu: float
    beta_over_nu_error: float
    correlation: float
    doubt: str

    def shifted(self, model: LatticeModel, length: float) -> tuple[LatticeModel, ...]:
        """Return the model a little hotter and a little colder, by as much as shows at this length."""
        shift = SHIFT * length ** (-1 / self.nu)
        return tuple(model._varied(beta=rounded(model.beta * (1 + sign * shift))) for sign in (-1, 1))

    def covariance(self, by_beta: Floats, by_ratio: Floats) -> Floats:
        """Return the covariance that the errors of β and β/ν give points with these derivatives."""
        first, second = self.beta_error * by_beta, self.beta_over_nu_error * by_ratio
        cross = self.correlation * np.outer(first, second)
        covariance: Floats = np.outer(first, first) + np.outer(second, second) + cross + cross.T
        return covariance

    def objection(self, model: LatticeModel) -> str:
        """Say why z does not belong to a continuous transition of the model, or may not."""
        if self.doubt:
            return f"its critical point is in doubt: {self.doubt}"
        known = model._critical_beta()
        consistent = known is not None and abs(model.beta - known) <= APART * self.beta_error
        return model._no_scaling() if consistent else model._off_critical()

    def note(self, model: LatticeModel, relaxing: bool) -> str:
        ratio = f" and beta/nu = {with_error(self.beta_over_nu, self.beta_over_nu_error)}" * relaxing
        return f"the error of z includes that of the measured beta = {with_error(model.beta, self.beta_error)}{ratio}"


def template_of(critical: HasCriticalPoint) -> tuple[LatticeModel, MeasuredStatics]:
    """Return the model at the measured β, and the other statics."""
    point = critical._measured_point()
    numbers = (float(getattr(point, name)) for name in MeasuredStatics._fields[:-1])
    statics = MeasuredStatics._make([*numbers, point.doubt])
    usable = statics.nu > 0 and min(statics.beta_error, statics.beta_over_nu_error) >= 0
    if not (usable and all(map(math.isfinite, statics[:-1]))):
        raise ValueError(f"model: the critical point has no usable exponents and errors: {point.doubt or statics}")
    return point.model, statics._replace(correlation=min(max(statics.correlation, -1.0), 1.0))


def check_code(model: LatticeModel) -> None:
    if isinstance(model, Codeless):
        raise ValueError(
            f"model: a file does not hold the code of {type(model).__name__}. Give the original model to "
            "critical_point with out= naming that file, or run `jaxmc z FILE.py:CLASS --critical FILE`"
        )


@dataclass(frozen=True)
class WithCode:
    """A critical point from a file, with the model that has its code. Their size and β need not agree."""

    critical: HasCriticalPoint
    model: LatticeModel

    def _measured_point(self) -> MeasuredPoint:
        point = self.critical._measured_point()
        model = self.model._varied(size=point.model.size, beta=point.model.beta)
        if lattice_model(described(model)) != lattice_model(described(point.model)):
            raise ValueError(f"the critical point is that of {point.model!r}, and not of {model!r}")
        return point._replace(model=model)
