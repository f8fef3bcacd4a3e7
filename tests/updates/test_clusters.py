"""What cluster updates report, and how Wolff's is tuned."""

import numpy as np
import pytest

import jaxmc as mc
from helpers import agrees, assert_mean, slow_cases


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "update", "order"),
    [
        (mc.Ising(4, beta=0.3), mc.SwendsenWang(), "magnetization2"),
        (mc.Ising(4, beta=0.3, coupling=-1), mc.Wolff(), "staggered_magnetization2"),
        (mc.Potts(3, q=4, beta=0.8), mc.SwendsenWang(), "magnetization2"),
        (mc.Potts(3, q=4, beta=0.8), mc.Wolff(), "magnetization2"),
    ],
    ids=str,
)
def test_cluster_sizes_give_an_improved_estimate(model, update, order):
    result, truth = mc.simulate(model, update, chains=2048, steps=1000, seed=1), mc.exact.enumeration(model)
    assert result.reliable
    assert_mean(result[f"improved_{order}"], truth[order], 5e-4)
    assert_mean(result["cluster_size"], model.size**2 * truth[order], 8e-3)
    for name, value in truth.items():
        assert_mean(result[name], value, 0.02)


@pytest.mark.slow
def test_the_improved_estimate_has_a_smaller_error_above_the_transition():
    result = mc.simulate(mc.Ising(16, beta=0.2), mc.SwendsenWang(), chains=256, steps=300, seed=1)
    plain, improved = result["magnetization2"], result["improved_magnetization2"]
    assert agrees(plain.mean, plain.error, improved.mean, 1e-4)
    assert improved.error < plain.error / 4


@pytest.mark.slow
@pytest.mark.parametrize(("beta", "start"), [(0.2, None), (0.44, "random"), (0.8, "random")])
def test_wolff_is_tuned_to_about_one_sweep(beta, start):
    result = mc.simulate(mc.Ising(16, beta=beta), mc.Wolff(), chains=16, steps=500, start=start, seed=1)
    assert 0.7 < result.sweeps_per_step < 1.4
    assert result.sweeps_per_step == pytest.approx(result.update.clusters * result["cluster_size"].mean / 256)
    again = mc.simulate(result.model, result.update, chains=16, steps=500, start=start, seed=1)
    assert np.array_equal(again.state, result.state)


@pytest.mark.long
@pytest.mark.slow
def test_wolffs_tau_in_sweeps_does_not_depend_on_the_clusters_in_a_step():
    def run(clusters, thin):
        return mc.simulate(mc.Ising(8, beta=0.25), mc.Wolff(clusters), chains=2048, steps=2048, thin=thin, seed=1)

    one, four = run(1, 1), run(2, 2)
    assert four.sweeps_per_step == pytest.approx(4 * one.sweeps_per_step, rel=0.01)
    taus, errors = (
        [getattr(r["energy"], f) * r.sweeps_per_step for r in (one, four)] for f in ("tau_int", "tau_int_error")
    )
    assert agrees(taus[0], errors[0], taus[1], 0.02 * taus[0], errors[1])
    assert "in sweeps" in str(one)
    row = next(line.split() for line in str(one).splitlines() if line.startswith("energy"))
    assert float(row[3].split("(")[0]) == pytest.approx(taus[0], rel=0.01)


@slow_cases("update", [mc.SwendsenWang(), mc.Wolff(1)], ids=str)
def test_the_limits_of_temperature(update):
    hot, cold = (mc.simulate(mc.Potts(5, q=3, beta=b), update, chains=32, steps=50, seed=1) for b in (0, 1e30))
    assert (hot["cluster_size"].mean, cold["cluster_size"].mean, cold["energy"].mean) == (1, 25, -2)


def test_single_flips_that_are_certain_keep_a_parity_and_say_so():
    result = mc.simulate(mc.Ising(4, beta=0), mc.Wolff(2), chains=64, steps=500, seed=1)
    assert (result.state.prod((1, 2)) == 1).all()
    assert "parity" in result["energy"].reason
