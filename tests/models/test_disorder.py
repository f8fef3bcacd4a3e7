"""Quenched disorder: each sample against its enumeration, the exact identities, and the verdict on a glass."""

import itertools
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxmc as mc
from counted_time import measured
from helpers import CHANCE, TIMES, agrees, assert_mean, assert_same, slow_cases
from jaxmc.engine.device import capacity
from own_models import SpinOne

D = mc.Disorder
BIMODAL, GAUSSIAN, DILUTED, ALL = (
    D("bimodal"),
    D("gaussian"),
    D(vacancies=0.25),
    D("gaussian", vacancies=0.2, field=0.7),
)
PURE = mc.Ising(8, beta=np.arcsinh(1) / 2, disorder=D("bimodal", p=1))
BATCHES, SAMPLES = 32, 6


def small(disorder, **more):
    return mc.Ising((3, 4), beta=0.55, disorder=disorder, **more)


def chance_of(result, name, truths):
    """Of a worse agreement of the first samples' thermal means with these values, by the means of batches."""
    batches = result.series(name)[: len(truths)].reshape(len(truths), BATCHES, -1).mean(2)
    scores = (batches.mean(1) - truths) / (batches.std(1, ddof=1) / BATCHES**0.5)
    return stats.combine_pvalues(2 * stats.t.sf(abs(scores), BATCHES - 1)).pvalue


@slow_cases(
    ("model", "update", "more"),
    [
        (mc.Ising(4, beta=0.55, disorder=BIMODAL), None, {}),
        (small(D("bimodal", p=0.8, vacancies=0.2), field=0.2), mc.HeatBath(), {}),
        (small(ALL), mc.Metropolis(), {}),
        (small(D(field=1.0)), mc.HeatBath(), {}),
        (small(GAUSSIAN, boundary="open"), mc.Metropolis("random"), {}),
        (small(BIMODAL), mc.HeatBath("sequential"), {}),
        (small(DILUTED), mc.SwendsenWang(), {}),
        (small(DILUTED), mc.Wolff(), {}),
        (small(BIMODAL), mc.Cycle(mc.Metropolis(), mc.Houdayer()), {}),
        (small(ALL), mc.Mixture(mc.HeatBath(), mc.Houdayer()), {}),
        (small(GAUSSIAN), None, {"tempering": True}),
        (mc.Ising(4, beta=0.8, disorder=BIMODAL), None, {"tempering": True}),
        (mc.Potts(3, q=3, beta=0.9, disorder=D("bimodal", vacancies=0.2)), None, {}),
        (mc.Potts(3, q=3, beta=0.9, disorder=DILUTED), mc.SwendsenWang(), {}),
        (mc.BlumeCapel(3, beta=0.7, crystal_field=0.5, disorder=ALL), None, {}),
        (SpinOne(3, beta=0.7, crystal=0.5, disorder=ALL), mc.HeatBath(), {}),
    ],
    ids=str,
    in_ci=6,
)
def test_each_sample_has_the_thermal_means_of_its_enumeration(model, update, more):
    names = "energy", "magnetization2"
    result = mc.simulate(model, update, chains=16, steps=8192, warmup=256, seed=1, record=names, **more)
    exact = [mc.exact.enumeration(result.sample(i)) for i in range(SAMPLES)]
    for name in names:
        truths = np.array([each[name] for each in exact])
        assert chance_of(result, name, truths) > CHANCE
        assert chance_of(result, name, np.roll(truths, 1)) < CHANCE**2


def brute_force(sample):
    """Return the mean square of the overlap, the link overlap and the specific heat."""
    spins = np.array(list(itertools.product((1, -1), repeat=12)), np.int8)
    (first, second), fields = sample.size.edges.T, np.broadcast_to(sample.field, 12)
    logarithms = sample.beta * ((spins[:, first] * spins[:, second]) @ sample.size.weights + spins @ fields)
    weights = special.softmax(logarithms)
    pairs = (spins.T * weights) @ spins
    return (
        (pairs**2).mean(),
        (pairs[first, second] ** 2).mean(),
        (weights @ (logarithms - weights @ logarithms) ** 2) / 12,
    )


@slow_cases("disorder", [BIMODAL, D("gaussian", field=0.5)], quick=0, ids=str)
def test_overlaps_and_thermal_variances_are_free_of_the_bias_of_a_short_run(disorder):
    result = mc.simulate(small(disorder), chains=400, steps=4, thin=2, warmup=512, seed=1)
    exact = np.array([brute_force(result.sample(i)) for i in range(400)]).T
    for name, truths in zip(("overlap2", "link_overlap", "specific_heat"), exact, strict=True):
        misses = result.chain_means(name) - truths
        assert stats.ttest_1samp(misses, 0).pvalue > CHANCE
        assert stats.sem(misses) < 0.06 * truths.mean()
    distribution = result["overlap_distribution"].mean
    assert distribution.sum() == pytest.approx(1)
    assert distribution @ np.linspace(-1, 1, 13) ** 2 == pytest.approx(result["overlap2"].mean)


@slow_cases(
    ("kind", "bond"),
    [(mc.XY, lambda k: special.i1(k) / special.i0(k)), (mc.Heisenberg, lambda k: 1 / np.tanh(k) - 1 / k)],
    quick=0,
)
def test_an_open_chain_of_vectors_has_the_energy_of_its_independent_bonds(kind, bond):
    model = kind(9, beta=1.2, lattice="chain", boundary="open", disorder=D("gaussian", vacancies=0.1))
    update = mc.Cycle(mc.Metropolis(), mc.Overrelaxation())
    result = mc.simulate(model, update, chains=16, steps=4096, warmup=256, seed=1, record="energy")
    weights = [own[own != 0] for own in (result.sample(i).size.weights for i in range(SAMPLES))]
    assert chance_of(result, "energy", np.array([-own @ bond(1.2 * own) / 9 for own in weights])) > CHANCE


@pytest.mark.long
@pytest.mark.slow
def test_a_free_field_with_a_random_source_has_its_gaussian_mean_square():
    model = mc.Phi4(4, mass2=1.0, quartic=0.0, disorder=D(field=0.8))
    waves = 4 * np.sin(np.pi * np.arange(4) / 4) ** 2
    inverse = 1 / (1 + waves[:, None] + waves)
    assert_mean(mc.simulate(model, chains=2048, steps=200, seed=1)["phi2"], (inverse + 0.64 * inverse**2).mean(), 0.004)


def test_samples_have_the_asked_distribution():
    model = mc.Ising(64, beta=0.1, disorder=D("bimodal", p=0.7, vacancies=0.2))
    weights = np.concatenate([model._sample(1, i).size.weights for i in range(4)])
    assert np.count_nonzero(weights) / (4 * 2 * 64**2) == pytest.approx(0.64, abs=0.02)
    assert stats.binomtest(int((weights > 0).sum()), np.count_nonzero(weights), 0.7).pvalue > CHANCE
    assert stats.kstest(replace(model, disorder=GAUSSIAN)._sample(1, 0).size.weights, "norm").pvalue > CHANCE


@pytest.mark.slow
def test_a_sample_depends_on_neither_chains_nor_temperature_nor_update_nor_tiles(monkeypatch):
    model, run = mc.Ising(4, beta=0.5, disorder=BIMODAL), {"steps": 40, "warmup": 16, "seed": 3}
    many = mc.simulate(model, chains=3000, **run)
    other = mc.simulate(replace(model, beta=0.2), mc.HeatBath(), chains=50, **run)
    assert many.sample(41).size == other.sample(41).size != many.sample(40).size
    assert np.array_equal(mc.simulate(model, chains=50, **run).state, many.state[:50])
    assert np.array_equal(mc.sweep([replace(model, beta=0.3), model], chains=50, **run)[1].state, many.state[:50])
    monkeypatch.setattr(capacity, "workers", lambda: 5)
    assert_same(mc.simulate(model, chains=3000, **run), many, rounded=TIMES)


@pytest.mark.slow
@pytest.mark.long
def test_nishimoris_identities_and_the_gaussian_one_hold():
    model = mc.Ising(6, beta=np.arctanh(0.6), disorder=D("bimodal", p=0.8))
    result = mc.simulate(model, chains=8192, steps=200, seed=1)
    assert_mean(result["energy"], -1.2, 0.003)
    assert_mean(result.derive(lambda m: m["magnetization2"] - m["overlap2"]), 0, 0.003)
    result = mc.simulate(mc.Ising(6, beta=0.6, disorder=GAUSSIAN), chains=8192, steps=200, seed=1)
    assert_mean(result.derive(lambda m: m["energy"] + 1.2 * (1 - m["link_overlap"])), 0, 0.002)


@pytest.mark.slow
@pytest.mark.long
def test_a_cubic_glass_is_unreliable_until_it_is_in_equilibrium():
    def glass(size, temperature, **run):
        model = mc.Ising(size, temperature=temperature, lattice="cubic", disorder=BIMODAL)
        return mc.simulate(model, chains=512, seed=1, **run)

    cold = glass(8, 0.9, warmup=100)
    assert not cold["overlap2"].reliable
    assert not cold["energy"].reliable
    assert "use tempering or a much longer warmup" in cold["energy"].reason
    assert glass(4, 2).reliable
    assert glass(4, 2, warmup=4096).reliable


def test_clusters_are_not_advised_for_frustrated_bonds():
    def advice(model):
        return model._blueprint(None).start.rivals

    for model in small(BIMODAL), small(None, coupling2=-0.4), mc.XY(4, beta=2, disorder=GAUSSIAN):
        assert "tempering" in advice(model)
        assert "cluster" not in advice(model)
    assert "cluster" in advice(small(DILUTED))


@pytest.mark.long
@pytest.mark.slow
def test_a_tempered_cubic_glass_has_the_known_length_and_cumulant(tmp_path):
    models = [mc.Ising(4, temperature=t, lattice="cubic", disorder=BIMODAL) for t in (1.2, 1.45, 1.8)]
    scan = mc.sweep(models, tempering=True, correlations=True, chains=4096, steps=128, thin=8, seed=1)
    assert_mean(scan[0]["overlap_correlation_length"], 4 * 0.5627, 0.02, 4 * 0.0033)
    assert_mean(scan[0]["overlap_binder"], 1 - 1.5642 / 3, 0.003, 0.0058 / 3)
    trips = scan.ladders[0].sample_round_trips
    assert trips.shape == (4096,)
    assert trips.mean() == pytest.approx(scan.ladders[0].round_trips)
    scan.save(tmp_path / "glass.nc")
    assert_same(loaded := mc.load(tmp_path / "glass.nc"), scan)
    assert loaded[0].sample(7) == scan[0].sample(7)


@pytest.mark.slow
def test_houdayers_exchange_alone_is_marked():
    assert "in a Cycle" in mc.simulate(small(BIMODAL), mc.Houdayer(), chains=64, steps=64, seed=1)["overlap2"].reason


@pytest.mark.slow
def test_merged_runs_keep_their_own_samples():
    one, two = (mc.simulate(small(BIMODAL), chains=64, steps=64, seed=seed) for seed in (1, 2))
    both = mc.merge([one, two])
    assert both.sample(64).size == two.sample(0).size != one.sample(0).size
    assert both["energy"].mean == pytest.approx((one["energy"].mean + two["energy"].mean) / 2)
    assert both["energy"].tau_int < 2 * max(one["energy"].tau_int, two["energy"].tau_int)


@pytest.mark.slow
def test_reweighting_follows_each_sample():
    models = [mc.Ising(4, beta=beta, disorder=GAUSSIAN) for beta in (0.5, 0.6, 0.7)]
    run = {"chains": 512, "steps": 2000, "seed": 1}
    found = mc.reweight(mc.sweep(models[::2], record=("energy", "overlap2"), **run), beta=[0.6])
    direct = mc.simulate(models[1], **run)  # of the same samples, so that only thermal noise is left
    for name in "energy", "specific_heat", "overlap2":
        assert abs(found[name].mean[0] - direct[name].mean) < 0.5 * direct[name].error
        assert found[name].error[0] == pytest.approx(direct[name].error, rel=0.4)


@pytest.mark.slow
def test_a_relaxation_averages_over_samples():
    model = mc.Ising(6, beta=np.arctanh(0.6), disorder=D("bimodal", p=0.8))
    decay = mc.relaxation(model, chains=4096, steps=30, seed=1)  # order is as good a start as any on Nishimori's line
    assert np.abs((decay["energy"].mean + 1.2) / decay["energy"].error).max() < 5
    assert decay["magnetization"].mean[-1] < 0.9


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: D("uniform"), "bonds"),
        (lambda: D("gaussian", p=0.7), "needs bonds='bimodal'"),
        (lambda: D(vacancies=1), "share of empty sites"),
        (lambda: D(field=-1), "width of a random field"),
        (lambda: mc.Ising(4, beta=1, disorder="bimodal"), "Disorder"),
        (lambda: mc.simulate(mc.XY(4, beta=1, disorder=D(field=1))), "field"),
        (lambda: mc.simulate(small(BIMODAL), mc.Wolff()), "frustrat"),
        (lambda: mc.simulate(small(D(field=1)), mc.SwendsenWang()), "field"),
        (lambda: mc.simulate(small(None), mc.Cycle(mc.Metropolis(), mc.Houdayer())), "does not fit"),
        (lambda: mc.simulate(small(BIMODAL), mc.Hastings(lambda key, x: -x, None)), "with disorder"),
        (lambda: mc.exact.enumeration(small(BIMODAL)), "sample"),
        (lambda: small(BIMODAL).log_density(jnp.ones((3, 4))), "sample"),
    ],
)
def test_what_cannot_be_done_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.long
@pytest.mark.slow
def test_bonds_that_are_all_positive_give_the_pure_critical_point():
    point = mc.critical_point(PURE, beta=(0.35, 0.55), sizes=(4, 6, 8, 12), time_limit=90, seed=1)
    assert agrees(point.beta.mean, point.beta.error, PURE.beta, 0.05)


@pytest.mark.long
@pytest.mark.slow
def test_bonds_that_are_all_positive_give_the_pure_times_of_z():
    found, pure = (measured(each, sizes=(6, 8, 10), time_limit=20).tau for each in (PURE, replace(PURE, disorder=None)))
    for i in range(3):
        assert agrees(found.mean[i], found.error[i], pure.mean[i], 0.03 * pure.mean[i], pure.error[i])
