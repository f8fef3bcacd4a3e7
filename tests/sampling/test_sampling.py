"""Direct samplers, importance sampling and integration, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxmc as mc
from helpers import CHANCE, ar1, assert_mean, chi_squared
from jaxmc import sampling as s

GAMMA = 2.0
TILTED = s.InverseTransform(lambda u: jnp.log(np.exp(-GAMMA) + u * 2 * np.sinh(GAMMA)) / GAMMA)


def creutz(log_envelope=lambda x: GAMMA * x):
    return s.Rejection(lambda x: jnp.log1p(-(x**2)) / 2 + GAMMA * x, TILTED, log_envelope)


LAWS = {
    "formula": (s.InverseTransform(lambda u: -2 * jnp.log(u)), stats.expon(scale=2).cdf),
    "table": (s.Table([-1, 0, 1, 4, 5], [0, 0, 7, 0, 0]), stats.triang(0.25, 0, 4).cdf),
    "box-muller": (s.BoxMuller(1, 2), stats.norm(1, 2).cdf),
    "rejection": (s.Rejection(lambda x: jnp.log1p(-(x**2)) / 2, s.Uniform(-1, 1), 0), stats.semicircular.cdf),
    "mixture": (
        s.Mixture(s.Uniform(2, 3), jax.random.normal, weights=[1, 3]),
        lambda x: 0.25 * np.clip(x - 2, 0, 1) + 0.75 * stats.norm.cdf(x),
    ),
}


@pytest.mark.parametrize(("sampler", "cdf"), LAWS.values(), ids=LAWS)
def test_samples_follow_their_law(sampler, cdf):
    values = np.asarray(sampler.sample(100_000, seed=1))
    assert values.dtype == np.float64
    assert len(np.unique(values)) == len(values)
    assert stats.kstest(values, cdf).pvalue > CHANCE > stats.kstest(1.08 * values, cdf).pvalue


def test_a_sampler_prints_as_it_was_made():
    assert repr(s.Mixture(s.Uniform(2, 3), jax.random.normal)).startswith("Mixture(parts=[Uniform(lower=2., upper=3.)")


def test_a_discrete_table():
    drawn = s.Table([3, 0, 2, 1, 4], [0, 1, 2, 5, 0], discrete=True).sample(50_000, seed=1).values
    assert chi_squared(drawn, [1, 5, 2, 0, 0]) > CHANCE


def test_the_coordinates_of_box_muller_are_independent():
    drawn = s.BoxMuller([0, 0, 0], [1, 2, 3]).sample(50_000, seed=1)
    found = drawn.estimate(lambda x: jnp.outer(x, x))
    assert (np.abs(found.mean - np.diag([1, 4, 9])) < 5 * found.error).all()
    assert_mean(drawn.estimate(lambda x: (x[0] * x[1]) ** 2), 4, 0.1)


def test_a_sample_depends_on_its_seed_and_its_index_alone():
    many = s.BoxMuller().sample((7, 10_000))
    assert np.array_equal(s.BoxMuller().sample(50, seed=many.seed), many.values[0, :50])
    assert not np.isin(s.BoxMuller().sample(50, seed=many.seed + 1), many).any()


def test_creutz_s_step_has_its_acceptance_and_its_mean():
    drawn = creutz().sample(100_000, seed=1)
    assert_mean(drawn.acceptance, np.pi * special.i1(GAMMA) / (2 * np.sinh(GAMMA)), 0.002)
    assert_mean(drawn.estimate(), special.iv(2, GAMMA) / special.i1(GAMMA), 0.002)


def test_a_sampler_serves_as_a_conditional():
    found = mc.simulate(mc.Density(jnp.negative, 0.0), mc.Gibbs(lambda key, _: creutz()(key)), steps=64, seed=1)
    assert_mean(found["x"], special.iv(2, GAMMA) / special.i1(GAMMA), 0.002)


@pytest.mark.slow
def test_a_low_envelope_is_detected():
    low = creutz(lambda x: GAMMA * x - 0.001)
    with pytest.raises(ValueError, match="envelope is too low"):
        s.Mixture(s.Uniform(), low).sample(1000, seed=1)
    assert np.isnan(jax.vmap(low)(jax.random.split(jax.random.key(1), 1000))).any()


@pytest.mark.slow
def test_the_intervals_of_an_integral_cover_it_at_their_rate():
    found = s.integrate(lambda x: jnp.cos(x).prod(), [0] * 5, [1, 1, 1, 1, 1.5], (2000, 500), seed=1)
    low, high = found.interval(0.68)
    truth = np.sin(1) ** 4 * np.sin(1.5)
    assert abs(np.mean((low < truth) & (truth < high)) - 0.68) < 5 * np.sqrt(0.68 * 0.32 / 2000)
    assert found.reliable.mean() > 0.95


@pytest.mark.slow
def test_an_integral_of_infinite_variance_is_seldom_wrong_in_silence():
    found = s.integrate(lambda x: x**-0.75, 0, 1, (400, 4000), seed=1)
    missed = np.abs(found.mean - 4) > 3 * found.error
    assert np.mean(missed & found.reliable) < 0.02 < missed.mean()


def shifted(x):
    return x - 0.5  # from the standard normal density to that of mean 1


def test_importance_sampling_has_its_mean_its_error_and_its_effective_size():
    found = s.importance(lambda x: x, lambda x: shifted(x) + 1000, s.BoxMuller(), 400_000, seed=1)
    assert_mean(found, 1, 0.01)
    assert found.error == pytest.approx(np.sqrt(2 * np.e / 400_000), rel=0.2)
    assert found.weight_ess == pytest.approx(400_000 / np.e, rel=0.06)


def test_a_rare_event_needs_no_light_weights():
    found = s.importance(lambda x: x > 6, lambda x: 18 - 6 * x, s.BoxMuller(6), normalized=True, seed=1)
    assert_mean(found, stats.norm.sf(6), 1e-11)
    assert found.weight_ess < 100


@pytest.mark.parametrize("normalized", [False, True])
def test_heavy_weights_are_flagged(normalized):
    found = s.importance(
        jnp.square, lambda x: 4 / 9 * x**2 - np.log(3), s.BoxMuller(), (100, 5000), normalized=normalized, seed=1
    )
    assert np.mean(np.abs(found.mean - 9) > 3 * found.error) > 0.3
    assert all("large weights" in reason for reason in found.reason)


def test_reweighting_allows_for_correlation():
    x = ar1(np.random.default_rng(1), 0.8, 64, 4000)
    found = s.reweight(x, 0.3 * x)
    assert_mean(found, 0.3, 0.01)
    assert found.error > 2 * np.sqrt(1 / found.weight_ess)
    assert "large weights" in s.reweight(x[0], 4 * x[0]).reason
    assert_mean(s.reweight(x, np.where(x > 0, 0, -np.inf)), np.sqrt(2 / np.pi), 0.01)


def test_few_or_bad_values_are_unreliable():
    assert "16 samples" in s.Uniform().sample(5, seed=1).estimate().reason
    assert "NaN" in s.integrate(jnp.log, -1, 1, 100, seed=1).reason


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: s.Uniform(1, 0), "lower must be less"),
        (lambda: s.Uniform([0, 0], [1, 1, 1]), "lower and upper must"),
        (lambda: s.integrate(jnp.exp, 0, np.inf), "upper must"),
        (lambda: s.integrate(np.exp, 0, 1), "f must be a function of one sample"),
        (lambda: s.BoxMuller(sigma=0), "sigma must be positive"),
        (lambda: s.Table([0, 2, 1], [1, 1, 1]), "rising"),
        (lambda: s.Table([0, 1], [1, -1]), "density must have no negative"),
        (lambda: s.Mixture(s.Uniform(), s.Uniform([0, 0])), "one shape"),
        (lambda: s.Mixture(s.Uniform(), weights=[1, 2]), "weights must be a list of 1"),
        (lambda: s.Rejection(jnp.sin, s.Uniform([0, 0]), 0), "log_density must return one real number"),
        (lambda: s.Rejection(jnp.log, s.Uniform(-1, 1), 0).sample(9, seed=1), "NaN at a proposal"),
        pytest.param(
            lambda: s.Rejection(jnp.sin, s.Uniform(), 100).sample(1e6),
            "none of 32,768 proposals",
            marks=pytest.mark.slow,
        ),
        (lambda: s.Uniform().sample(0), "size"),
        (lambda: s.Uniform().sample(1e12), "the limit is"),
        (lambda: s.importance(jnp.sin, lambda x: x - np.inf, s.Uniform(), 9), "nothing carries weight"),
        (lambda: s.reweight([1, 2, 3], [0, 0]), "one number for each step"),
        (lambda: s.reweight([1, 2], [0, np.nan]), "NaN"),
    ],
)
def test_bad_arguments(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call()
