"""Fits with corrections to scaling, on synthetic times."""

import numpy as np
import pytest

from exponent_coverage import CLUSTER, FAMILIES, SQUARE, points_of, study
from helpers import slow_cases
from jaxmc.stats.fits.averaging import average
from jaxmc.stats.fits.powers import Points, fewest_terms, ladders_for, logarithm_fits, power_fits, slopes


def fitted(sizes, times, omega, noise=(1e-3, 4e-3)):
    points = points_of(sizes, times(np.array(sizes, float)), noise, np.random.default_rng(0))
    fits = power_fits(points, ladders_for(omega))
    return average(fits), logarithm_fits(points, fits)


@pytest.mark.long
@slow_cases("name", ["square, ten minutes", "cubic", "omega = 2, not given"])
def test_the_interval_covers_the_truth_where_a_plain_power_does_not(name):
    rates, error = study(FAMILIES[name], 80 if FAMILIES[name].known else 30)
    assert rates["reliable"] > 0.8
    assert rates["within 2"] > 0.83
    assert rates["reliable and off by 3"] < 0.07
    assert rates["plain power off by 3"] > 0.7
    assert error < 0.15


def test_measured_times_give_the_known_exponent_only_with_corrections():
    sizes, times = [6, 8, 10, 12, 16, 24], [41.233, 71.643, 111.09, 160.09, 289.32, 678.4]
    errors = np.array([0.025, 0.057, 0.11, 0.18, 0.39, 1.5])
    points = Points(np.array(sizes, float), np.array(times), np.diag(errors**2))
    fits = power_fits(points, ladders_for(2))
    found, free = average(fits), average(power_fits(points, ladders_for(None)))
    assert fits[0].values[0] == pytest.approx(1.989, abs=2e-3)
    assert found.trials[0].weight == 0
    assert sum(trial.weight for trial in found.trials) == pytest.approx(1)
    assert found.simplest.errors[0] < found.errors[0] < 0.03 < free.errors[0]
    assert abs(found.values[0] - 2.1667) < found.errors[0]


@pytest.mark.parametrize(("sizes", "first", "fewest"), [(SQUARE, 10, 2), (SQUARE, 2, 1), (SQUARE[:4], 10, 1)])
def test_a_large_correction_needs_a_second_where_the_sizes_can_test_one(sizes, first, fewest):
    x = np.array(sizes, float)
    points = points_of(sizes, x**2 + first, (1e-3, 4e-3), np.random.default_rng(0))
    assert fewest_terms(power_fits(points, ladders_for(2))) == fewest


def test_a_logarithm_is_told_from_a_power():
    assert fitted(CLUSTER, lambda x: 1 + 0.6 * np.log(x), None)[1] == "a + b ln L"
    assert fitted(CLUSTER, lambda x: 1 + 0.3 * np.log(x) ** 2, None)[1].endswith("ln² L")
    assert fitted(CLUSTER, lambda x: x**0.6, None)[1] == ""


def test_no_form_fits_times_that_zigzag():
    assert fitted(SQUARE, lambda x: x**2, 2)[0].fits
    assert not fitted(SQUARE, lambda x: x**2 * (1 + 0.03 * (-1) ** np.arange(len(x))), 2)[0].fits


def test_three_sizes_leave_the_corrections_unchecked():
    assert not fitted(SQUARE[:3], lambda x: x**2, 2)[0].checked
    assert fitted(SQUARE[:4], lambda x: x**2, 2)[0].checked


@pytest.mark.slow
def test_errors_follow_the_correlation_between_points():
    rng, x = np.random.default_rng(1), np.geomspace(6, 100, 9)
    y = x**-0.06 * (1 + 0.1 / x)
    covariance = 1e-8 * np.minimum.outer(x, x)
    draws = [Points(x, each, covariance) for each in rng.multivariate_normal(y, covariance, 200)]
    fits = [next(fit for fit in power_fits(points, [(1,)]) if fit.terms) for points in draws]
    assert np.std([fit.values[0] for fit in fits]) == pytest.approx(fits[0].errors[0], rel=0.25)
    assert np.mean([fit.chi2 for fit in fits]) == pytest.approx(6, abs=1.25)
    np.testing.assert_allclose(np.std([slopes(points)[1] for points in draws], 0), slopes(draws[0])[2], rtol=0.25)
