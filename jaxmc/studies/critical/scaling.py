"""From the runs at each size to the critical point, the exponents and their verdicts."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from jaxmc.stats.estimate import Estimate, fitted
from jaxmc.stats.fits import finite_size
from jaxmc.stats.fits.averaging import VAGUE, Average
from jaxmc.stats.fits.finite_size import Powers
from jaxmc.stats.fits.powers import Ladder
from jaxmc.stats.fits.size_curves import CUMULANT, ORDER, error_of
from jaxmc.stats.streaming.levels import GROUPS
from jaxmc.stats.verdict.doubt import Doubt, Kind, serious, stated
from jaxmc.studies.critical.search import CONTINUOUS, FIRST_ORDER, MERGING, NONE, UNDECIDED
from jaxmc.studies.critical.survey import Size, Survey
from jaxmc.studies.lattice_points import correction_ladders

NAMES = "beta", "temperature", "nu", "gamma_over_nu", "beta_over_nu", "binder"
DOF = GROUPS - 1
TWO_PEAKS = 0.02  # a barrier, beyond three errors, that is no noise
STEEPEST = 0.75  # of the dimension, for 1/nu; the four-state Potts model has this, and any first-order transition 1
FLATTEST = 0.4  # 1/nu; the cumulant of the planar XY model gets steeper about as slowly


@dataclass(frozen=True)
class Scaling:
    """The fits of a survey. Where there is no continuous transition it has none, and its estimates are NaN."""

    transition: str
    estimates: dict[str, Estimate]
    sizes: list[Size]  # that were fitted
    crossing: Average | None = None  # of β_c and the cumulant
    powers: Powers | None = None
    correlation: float = 0.0  # between the errors of β_c and of beta/nu


def _without_transition(survey: Survey) -> Doubt:
    (transition, beta), (low, high) = survey.finding, survey.settings["beta"]
    if transition == FIRST_ORDER:
        last = survey.sizes[-1]
        return Doubt(Kind.FIRST_ORDER, beta=beta, length=last.length, latent_heat=last.barrier.latent_heat)
    if transition == MERGING:
        return Doubt(Kind.CURVES_MERGE, beta=beta)
    if transition != NONE:
        return Doubt(Kind.SEARCH_UNFINISHED)
    if math.isfinite(beta):
        return Doubt(Kind.TRANSITION_ELSEWHERE, low=low, high=high, beta=beta)
    ordered = any(each.is_ordered(before) for before, each in pairwise((None, *survey.comparisons)) if each)
    return Doubt(Kind.ALWAYS_ORDERED if ordered else Kind.NEVER_ORDERED, low=low, high=high)


def _suspicion(survey: Survey, sizes: list[Size], powers: Powers) -> Doubt | None:
    """Return a doubt about all estimates, if the runs are flawed or the transition may be of another kind."""
    largest, (lengths, slopes, _) = survey.measured[-1], powers.slope
    if largest.barrier.height - 3 * largest.barrier.error > TWO_PEAKS:
        return Doubt(Kind.TWO_PEAKS, length=largest.length)
    if len(lengths) > 2:
        half = np.argmin(abs(2 * lengths - lengths[-1]))
        power = (slopes[-1] - slopes[half]) / np.log(lengths[-1] / lengths[half])
        if power > STEEPEST * len(survey.model._geometry.lengths):
            return Doubt(Kind.NEARLY_FIRST_ORDER, power=power)
        if power < FLATTEST:
            return Doubt(Kind.NEARLY_MERGING, power=power)
    flaws = [stated(size.doubt and f"at L = {size.length}, {size.doubt}") for size in sizes]
    return stated(survey.model._no_scaling()) or serious(flaws)


def _correlation(sizes: list[Size], crossing: Average, ladders: list[Ladder]) -> float:
    """Return the correlation of β_c and beta/nu, if both are fitted in the simplest form that suffices for β_c."""
    (beta, cumulant), form = crossing.values, crossing.simplest
    curves = [size.curve for size in sizes[form.cut :]]
    orders, tangents = [curve.at_cumulant(cumulant, beta) for curve in curves], [c.derivatives(beta) for c in curves]
    if any(rows is None for rows in orders):
        return 0.0
    pairs = np.array([[own[0][1:, CUMULANT], rows[1:, ORDER]] for own, rows in zip(tangents, orders, strict=True)])  # type: ignore[index]
    lengths, slopes = np.array([curve.length for curve in curves]), np.array([own[1][0, CUMULANT] for own in tangents])
    corrections = min(ladders, key=lambda each: abs(each[0] - form.omega))[: form.terms]
    errors = np.linalg.norm(pairs, axis=-1)
    of_beta = finite_size.responses(finite_size.crossing_design(lengths, slopes, corrections), errors[:, 0])[0]
    of_ratio = -finite_size.responses(finite_size.power_design(lengths, corrections), errors[:, 1])[0]
    within = pairs.prod(1).sum(-1) / errors.prod(1)
    return float((of_beta * of_ratio) @ within / np.linalg.norm(of_beta) / np.linalg.norm(of_ratio))


def _unmeasured(transition: str, doubt: Doubt, sizes: list[Size]) -> Scaling:
    return Scaling(transition, dict.fromkeys(NAMES, fitted(math.nan, math.nan, 0, doubt)), sizes)


def scaling_of(survey: Survey) -> Scaling:
    if survey.finding.transition != CONTINUOUS:
        return _unmeasured(survey.finding.transition, _without_transition(survey), [])
    ladders = correction_ladders(survey.model)
    curves, crossing = finite_size.critical_near([size.curve for size in survey.measured], survey.centre, ladders)
    sizes = [size for size in survey.measured if size.curve in curves]
    if not crossing:
        kind = Kind.CROSSING_LOST if len(survey.measured) > 1 else Kind.ONLY_SEARCHED
        return _unmeasured(UNDECIDED, Doubt(kind, beta=survey.finding.beta), sizes)
    (beta, cumulant), errors = crossing.values.tolist(), crossing.errors.tolist()
    powers = finite_size.powers_of(curves, fitted(cumulant, errors[1], DOF), beta, ladders)
    common = _suspicion(survey, sizes, powers)
    doubt = common or finite_size.doubt_about(crossing, "the cumulant")
    vague = None if errors[1] < VAGUE * abs(cumulant) else Doubt(Kind.VAGUE_EXPONENT, name="the cumulant")
    estimates = (
        fitted(beta, errors[0], DOF, doubt),
        fitted(1 / beta, errors[0] / beta**2, DOF, doubt),
        powers.slope.estimate("nu", DOF, doubt, inverse=True),
        *powers.ratios(DOF, doubt),
        fitted(cumulant, errors[1], DOF, doubt or vague),
    )
    named = dict(zip(NAMES, estimates, strict=True))
    transition = UNDECIDED if doubt else CONTINUOUS
    return Scaling(transition, named, sizes, crossing, powers, _correlation(sizes, crossing, ladders))


def cumulant_at(size: Size) -> Estimate:
    """Return the cumulant of a size at the β of its run."""
    rows = size.curve.at(size.run.beta)
    return fitted(
        rows[0, CUMULANT], error_of(rows)[CUMULANT], DOF, None if size.settled else Doubt(Kind.UNSETTLED_SIZE)
    )
