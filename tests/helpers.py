"""Statistical checks, and what else several tests share."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
CHANCE = 1e-6  # of failing a correct program: about five error bars
FIELDS = ("mean", "error", "dof", "tau_int", "tau_int_error", "ess", "reliable", "reason")
TIMES = ("tau_int", "tau_int_error", "ess")  # they come from sums over a tile's chains
# A process that is started in the background inherits an ignored SIGINT.
HEEDING_CTRL_C = "import signal as s; s.signal(s.SIGINT, s.default_int_handler); import jaxmc.__main__"


def slow_cases(names, cases, quick=1, in_ci=math.inf, **options):
    """Parametrize a test whose cases take seconds each.

    All but the first `quick` of them are marked slow, and all but the first `in_ci` are marked long too.
    """

    def marked(number, case):
        if number < quick:
            return case
        if not hasattr(case, "marks"):
            case = pytest.param(case) if isinstance(names, str) else pytest.param(*case)
        marks = [pytest.mark.slow] if number < in_ci else [pytest.mark.slow, pytest.mark.long]
        return pytest.param(*case.values, marks=[*case.marks, *marks], id=case.id)

    return pytest.mark.parametrize(names, list(itertools.starmap(marked, enumerate(cases))), **options)


def agrees(value, error, truth, largest_error, truth_error=0.0):
    """Within five error bars. The error is bounded too, so that a huge one cannot pass."""
    assert 0 < error < largest_error
    return abs(value - truth) < 5 * np.hypot(error, truth_error)


def assert_mean(estimate, truth, largest_error, truth_error=0.0):
    assert estimate.reliable, estimate.reason
    assert agrees(estimate.mean, estimate.error, truth, largest_error, truth_error), (estimate, truth)


def tau_agrees(estimate, truth, precision, truth_error=0.0):
    return agrees(estimate.tau_int, estimate.tau_int_error, truth, precision * truth, truth_error)


def chi_squared(samples, probabilities):
    """The chance of a worse fit. Classes that expect few samples are pooled."""
    counts = np.bincount(samples, minlength=len(probabilities))
    expected = np.asarray(probabilities) / np.sum(probabilities) * len(samples)
    if counts[expected == 0].any():
        return 0.0
    order = np.argsort(expected)
    pooled = max(np.count_nonzero(expected < 20), np.searchsorted(np.cumsum(expected[order]), 20) + 1)
    counts, expected = (np.append(x[order][pooled:], x[order][:pooled].sum()) for x in (counts, expected))
    return stats.chi2.sf(((counts - expected) ** 2 / expected).sum(), len(counts) - 1)


def ar1(rng, phi, chains, steps):
    """Stationary series of unit variance, with tau_int = (1 + phi) / 2 (1 - phi)."""
    from scipy.signal import lfilter

    noise = rng.standard_normal((chains, steps))
    noise[:, 1:] *= np.sqrt(1 - phi**2)
    return lfilter([1], [1, -phi], noise)


def points(found):
    return list(found) if isinstance(found, Sequence) else [found]


def assert_same(found, expected, rounded=()):
    """Two results or sweeps, to the last bit, bar the fields that may be `rounded` differently."""
    for one, other in zip(points(found), points(expected), strict=True):
        assert (list(one), one.steps, one.warmup, one.seed) == (list(other), other.steps, other.warmup, other.seed)
        for own, wanted in zip(jax.tree.leaves(one.state), jax.tree.leaves(other.state), strict=True):
            assert own.dtype == wanted.dtype
            assert np.array_equal(own, wanted)
        assert sorted(one._series) == sorted(other._series)
        assert all(np.array_equal(one.series(name), other.series(name)) for name in one._series)
        for name, field in itertools.product(one, FIELDS):
            same = np.testing.assert_allclose if field in rounded else np.testing.assert_array_equal
            same(getattr(one[name], field), getattr(other[name], field), err_msg=f"{name}.{field}")
