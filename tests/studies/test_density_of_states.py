"""The density of states against enumerations and Kaufman, and the two phases of the ten-state Potts model."""

from dataclasses import replace

import numpy as np
import pytest

import jaxmc as mc
from helpers import assert_mean, slow_cases
from jaxmc.exact.small_lattices import density
from own_models import SpinOne


def walked(model, round_trips, chains=256, **more):
    return mc.density_of_states(model, chains=chains, round_trips=round_trips, time_limit=None, seed=1, **more)


@slow_cases(
    "model",
    [
        mc.Ising(4, beta=1),
        mc.Ising((3, 4), beta=1, field=0.5, boundary="open"),
        mc.Ising(3, beta=1, lattice="triangular", coupling=-1),
        mc.Potts(3, q=4, beta=1),
        SpinOne(3, beta=1, crystal=0.5),
        mc.Ising(mc.Graph([(0, 1), (1, 2), (2, 0), (2, 3), (3, 4)], [1, -2, 0.5, 1, 3]), beta=1),
    ],
    ids=str,
)
def test_it_counts_the_states_of_each_level(model):
    found, (levels, log_g) = walked(model, 30), density(model)
    assert found.energy == pytest.approx(levels)
    for i, truth in enumerate(log_g):
        assert_mean(found.log_g[i], truth, 0.06)
    warm = mc.reweight(found, beta=[0.4])
    for name in "energy", "magnetization2", "specific_heat":
        assert_mean(warm[name][0], mc.exact.enumeration(replace(model, beta=0.4))[name], 0.03)


@pytest.mark.slow
def test_reweighted_it_has_kaufmans_free_energy_and_one_peak(tmp_path):
    model, betas = mc.Ising(8, beta=1), [0.1, 0.3, 0.44, 0.6]
    walked(model, 10).save(tmp_path / "g.nc")
    curves = mc.reweight(mc.load(tmp_path / "g.nc"), beta=betas)
    for i, beta in enumerate(betas):
        assert_mean(curves["log_z"][i], mc.exact.log_z(replace(model, beta=beta)), 1e-3)
        assert_mean(curves["energy"][i], mc.exact.kaufman(8, beta)["energy"], 0.005)
    assert curves["energy_distribution"].mean @ curves.energy / 64 == pytest.approx(curves["energy"].mean)
    assert curves.transition is None


@pytest.mark.long
@pytest.mark.slow
def test_ten_state_potts_has_two_phases_near_the_exact_point():
    found = mc.reweight(walked(mc.Potts(8, q=10, beta=1), 4), beta=[1.4]).transition
    assert found.reliable
    # On a large lattice, equal weights lie ln(q) / (latent heat × sites) below β_c. The shift falls short of that by
    # 3, 5 and 7% at L = 24, 16 and 12, where the peaks overlap more and more, and so by about a tenth here.
    shift = np.log(1 + 10**0.5) - found.beta.mean
    assert 0.85 < shift * found.latent_heat.mean * 64 / np.log(10) < 0.95
    assert 0.696049 < found.latent_heat.mean < 0.85
    assert 0.094701 / 2 < found.interface_tension.mean < 0.07


@pytest.mark.slow
def test_a_level_whose_first_weight_shuts_the_walkers_out_is_learnt_again():
    """With this seed, the second round gives one level a weight that is a thousand times too small."""
    model = mc.Ising(8, beta=0.6)
    found = mc.density_of_states(model, chains=256, round_trips=2, time_limit=120, seed=21)
    assert found.energy[[0, -1]].tolist() == [-128, 128]
    assert_mean(mc.reweight(found)["log_z"][0], mc.exact.log_z(model), 2e-3)


@pytest.mark.slow
def test_a_run_that_is_cut_short_is_unreliable():
    assert "round trips" in walked(mc.Ising(8, beta=1), 0.01).reason
    unlearnt = mc.density_of_states(mc.Potts(32, q=10, beta=1), chains=64, time_limit=1, seed=1)
    assert not unlearnt.reliable
    assert "weights" in repr(unlearnt)
    with pytest.raises(ValueError, match="no measurements"):
        mc.reweight(unlearnt, beta=[1])


@pytest.mark.slow
def test_it_goes_on_from_any_checkpoint_to_the_same_end(tmp_path, checkpoints):
    model, out, held = mc.Ising(6, beta=1), tmp_path / "g.nc", set()
    expected = walked(model, 2, out=out, checkpoint_every=0)
    for content in checkpoints[:: -(-len(checkpoints) // 5)]:
        out.write_bytes(content)
        held.add(mc.load(out)._walk.clock)
        assert walked(model, 2, out=out).to_pandas().equals(expected.to_pandas())
    assert len(held) >= 3


@pytest.mark.parametrize(
    ("model", "more", "message"),
    [
        (mc.Gaussian(), {}, "lattice model"),
        (mc.XY(4, beta=1), {}, "discrete spins"),
        (mc.Ising(16, beta=1, field=np.pi), {}, "no even grid"),
        (mc.Ising(4, beta=1, disorder=mc.Disorder("bimodal")), {}, "sample"),
        (mc.Ising(4, beta=1), {"time_limit": None}, "never end"),
    ],
)
def test_what_has_no_levels_to_count_is_refused(model, more, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mc.density_of_states(model, **more)
