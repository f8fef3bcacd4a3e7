"""From the measurements at each size to the points of a fit, and from the fits to z."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from jaxmc.models.universality import statics_of
from jaxmc.results.campaign import Campaign, Size
from jaxmc.stats import decay
from jaxmc.stats.accumulator import Floats
from jaxmc.stats.averaging import Trial
from jaxmc.stats.groups import jackknife_error, leaving_out
from jaxmc.stats.powers import Ladder, Points, ladders_for, power_fits, slopes
from jaxmc.updates import HeatBath, Metropolis, parts

COARSEST = 0.1  # relative error of a time, beyond which it is not normally distributed
# Of var(m)/m², which is about (ξ/L)^d. Up to 0.04 on the square lattice, and 0.03 on the cubic, m(t) could not be
# told from that of a lattice twice as long, to 5e-4.
FINITE_SIZE = 0.02
FEWEST_QUENCHES = 256  # with fewer, the inverse of the covariance is too noisy
DISTINCT = 0.01  # exponents of corrections are kept this far apart; two so near stand for one and its logarithm
NAMES = {"_colour": "the fraction of one colour"}


class Effective(NamedTuple):
    """z from each pair of neighbouring points along one curve."""

    length: int | None  # None for the curve that runs through the sizes
    points: NDArray[np.intp]  # their places among all, by rising x
    x: Floats  # in the middle of each pair
    z: Floats
    error: Floats


@dataclass(frozen=True)
class Scaling:
    """`lengths` has an entry for each point, whose x is a size or a time."""

    fitted: str  # what y is
    form: str
    lengths: Any
    points: Points
    dof: int
    omega: float | None
    trials: list[Trial]  # their values are z
    effective: list[Effective]
    beta_over_nu: float | None = None
    notes: list[str] = field(default_factory=list)
    doubt: str = ""


def name_of(watched: str) -> str:
    return NAMES.get(watched, watched)


def omega_for(campaign: Campaign) -> float | None:
    """The static one, unless a larger correction may come from the update or the observable.

    A constant in tau is L^-z, which leads under clusters. A sequential sweep has a seam, an integrated time holds
    the fast modes and a variance with a background, and of a user's update nothing is known.
    """
    leaves = parts.leaves(campaign.update)
    local = all(isinstance(leaf, Metropolis | HeatBath) and leaf.order != "sequential" for leaf in leaves)
    return statics_of(campaign.model).omega if local and not campaign.settings["observable"] else None


def sweeps_in(size: Size) -> Any:
    """Of one update, as `leaving_out` gives it. An update of the user's counts as one."""
    fractions: Any = np.nan
    if size.lags and size.fractions is not None:
        fractions = leaving_out(size.fractions / size.lags.steps, size.lags.members)
    return np.nan_to_num(parts.sweeps(size.update, fractions), nan=1.0)


def _left_out(lengths: list[int], why: str) -> list[str]:
    return [f"L = {', '.join(map(str, lengths))} is left out of the fits: {why}"] if lengths else []


def in_equilibrium(campaign: Campaign) -> Scaling:
    measured = [(size, size.lags) for size in campaign.sizes if size.lags and size.lags.steps]
    covariances, observable, doubt = [lags.covariances() for _, lags in measured], campaign.settings["observable"], ""
    with np.errstate(all="ignore"):
        if observable:
            times = [decay.integrated_time(*each) for each in covariances]
            fitted = f"the integrated time of {observable}"
        else:
            window, times = decay.plateau([each[0] for each in covariances])
            first, last = map(Fraction, decay.WINDOWS[window])
            fitted = f"the exponential time of the slowest mode, read between {first} and {last} of that time"
            if window == len(decay.WINDOWS) - 1:
                doubt = "the autocorrelation does not settle into one exponential: fit an observable's integrated time"
    taus = {
        size.length: own * sweeps_in(size) * size.thin * lags.bin_size
        for (size, lags), own in zip(measured, times, strict=True)
    }
    kept = {length: tau for length, tau in taus.items() if 0 < jackknife_error(tau) < COARSEST * tau[0]}
    errors = np.array([jackknife_error(tau) for tau in kept.values()])
    points = Points(np.array(list(kept), float), np.array([tau[0] for tau in kept.values()]), np.diag(errors**2))
    omega, dof = omega_for(campaign), min((len(tau) - 2 for tau in kept.values()), default=0)
    return Scaling(
        fitted,
        "tau = A L^z (1 + c1 L^-omega + ...)",
        np.array(list(kept), int),
        points,
        dof,
        omega,
        power_fits(points, ladders_for(omega)),
        [Effective(None, np.arange(len(kept)), *slopes(points))],
        notes=_left_out(
            [size.length for size in campaign.sizes if size.length not in kept], "its time is not resolved"
        ),
        doubt=doubt,
    )


def _in_time(omega: float | None, z: float) -> list[Ladder]:
    """A shift of the time's origin adds whole powers of 1/t, and a correction L^-omega becomes t^(-omega/z).

    In the plane those two have nearly one exponent. Both are needed: either alone fits, and misses z by 7 errors.
    """
    powers = [static[0] / z for static in ladders_for(omega)]
    powers = [power if abs(power - round(2 * power) / 2) > DISTINCT else power - 2 * DISTINCT for power in powers]
    return [(1, power, 2, 2 * power)[: 4 if omega else 3] for power in powers]


def _as_z(trial: Trial, beta_over_nu: float, z: float) -> Trial:
    values, omega = -beta_over_nu / trial.values, np.nan
    if trial.terms > 1:
        omega = z * float(trial.curve.powers[0] - trial.curve.powers[2])
    return replace(trial, values=values, errors=abs(values / trial.values) * trial.errors, omega=omega)


def _early_points(size: Size) -> tuple[Points, list[str]]:
    """Those before the finite size shows."""
    assert size.moments
    assert size.steps is not None
    times, mean, covariance = size.steps * float(size.thin), size.moments.mean, size.moments.covariance
    late = np.logical_or.accumulate(~(np.diag(covariance) < FINITE_SIZE * mean**2))
    kept = ~late & (np.diag(covariance) > 0)
    notes = [
        f"at L = {size.length} the finite size shows from t = {t:,.0f} on, so those times are left out"
        for t in times[late][:1]
    ]
    return Points(times[kept], mean[kept], covariance[np.ix_(kept, kept)] / size.moments.count), notes


def in_relaxation(campaign: Campaign) -> Scaling:
    omega, ratio = omega_for(campaign), statics_of(campaign.model).beta_over_nu
    assert ratio
    counts = {size.length: size.moments.count if size.moments else 0 for size in campaign.sizes}
    early = {size.length: _early_points(size) for size in campaign.sizes if counts[size.length] >= FEWEST_QUENCHES}
    each = [points for points, _ in early.values()]
    x, y = (np.concatenate([[], *(points[i] for points in each)]) for i in (0, 1))
    order = np.argsort(x, kind="stable")
    lengths = np.repeat(list(early), [len(points.x) for points in each]).astype(int)[order]
    covariance = scipy.linalg.block_diag(np.empty((0, 0)), *(points.covariance for points in each))
    points, trials = Points(x[order], y[order], covariance[np.ix_(order, order)]), []
    if plain := [trial for trial in power_fits(points, [(1,)]) if trial.values[0] < -5 * trial.errors[0]]:
        z = float(-ratio / min(plain, key=Trial.score).values[0])  # near enough for the exponents of the corrections
        trials = [_as_z(trial, ratio, z) for trial in power_fits(points, _in_time(omega, z)) if trial.values[0] < 0]
    effective = []
    for length, own in zip(early, each, strict=True):
        middle, slope, error = slopes(own)
        places = np.flatnonzero(lengths == length)
        effective.append(Effective(length, places, middle, -ratio / slope, ratio * error / slope**2))
    few = _left_out([length for length in counts if length not in early], f"it has under {FEWEST_QUENCHES} quenches")
    return Scaling(
        "the order parameter against the time after an ordered start",
        "m = A t^(-beta/(nu z)) (1 + c1/t + c2 t^(-omega/z) + ...)",
        lengths,
        points,
        min((counts[length] - 1 for length in early), default=0),
        omega,
        trials,
        effective,
        ratio,
        [*few, *(note for _, notes in early.values() for note in notes)],
    )
