"""Population annealing against exact free energies, and simulated annealing against known ground states."""

from dataclasses import replace

import numpy as np
import pytest

import jaxmc as mc
from helpers import SHARED, assert_mean, slow_cases
from own_models import SpinOne

SQUARE = mc.Ising(8, beta=0.6)
RING = {"size": 10, "beta": 1.5, "lattice": "chain"}


def test_the_square_lattice_has_kaufmans_free_energy_all_the_way(tmp_path):
    cooled = mc.anneal(SQUARE, seed=1)
    assert cooled.reliable
    assert (cooled.beta[0], cooled.beta[-1], cooled["log_z"].mean[0]) == (0, 0.6, pytest.approx(np.log(2)))
    for i in range(1, len(cooled.beta), 6):
        model = replace(SQUARE, beta=cooled.beta[i])
        log_z, exact = mc.exact.log_z(model), mc.exact.kaufman(8, model.beta)
        assert_mean(cooled["log_z"][i], log_z, 1e-3)
        assert_mean(cooled["energy"][i], exact["energy"], 0.01)
        assert_mean(cooled["entropy"][i], log_z + model.beta * exact["energy"], 0.005)
    assert (cooled.best_energy, abs(cooled.best_state.sum())) == (-128, 64)
    cooled.save(tmp_path / "cooled.nc")
    assert repr(mc.load(tmp_path / "cooled.nc")) == repr(cooled)
    assert cooled.to_pandas()["log_z"].tolist() == cooled["log_z"].mean.tolist()


@slow_cases(
    ("model", "update"),
    [
        (mc.Potts(4, q=3, beta=1.5), None),
        (mc.Potts(3, q=5, beta=1.8), mc.Metropolis()),
        (mc.Ising(4, beta=1.0, lattice="triangular", coupling=-1), None),
        (mc.Ising(6, beta=0.6), mc.SwendsenWang()),
        (mc.Ising(6, beta=0.6), mc.Cycle(mc.HeatBath(), mc.Wolff(1))),
        (mc.Ising(mc.Graph([(0, 1), (1, 2), (2, 0), (2, 3), (3, 4)], [1, -0.7, 2, 0.3, 1]), beta=1, field=0.3), None),
        (SpinOne(3, beta=1.0, crystal=1.5), None),
        (mc.XY(**RING), None),
        (mc.Heisenberg(**RING), None),
    ],
    quick=0,
    ids=str,
    in_ci=3,
)
def test_any_lattice_model_has_its_exact_free_energy(model, update):
    assert_mean(mc.anneal(model, update, seed=1)["log_z"][-1], mc.exact.log_z(model), 3e-3)


@pytest.mark.slow
@pytest.mark.long
def test_weights_and_resampling_alone_mend_steps_too_short_to_equilibrate():
    model, run = mc.Potts(4, q=3, beta=1.3), {"chains": 32768, "betas": np.linspace(0, 1.3, 14), "sweeps": 1, "seed": 1}
    truth = mc.exact.enumeration(model)["energy"]
    assert_mean(mc.anneal(model, **run)["energy"][-1], truth, 0.005)
    lagging = mc.anneal(model, resample=False, **run)
    assert lagging["energy"].mean[-1] - truth > 10 * lagging["energy"].error[-1]
    assert not lagging["energy"].reliable.any()
    assert "log_z" not in lagging


@pytest.mark.slow
def test_steps_at_which_excitations_matter_but_are_not_seen_are_marked():
    """Two phases of nearly equal energy keep the energy moving, while rare excitations add much to its variance."""
    model = mc.BlumeCapel(3, beta=6, crystal_field=1.99)
    cooled = mc.anneal(model, chains=2048, seed=1)
    heat, judged = cooled["specific_heat"], np.flatnonzero(cooled["specific_heat"].reliable)
    assert "excited" in heat.reason[-1]
    assert "!" in repr(cooled).partition("\n6 ")[2].splitlines()[0]
    assert cooled.beta[judged[-1]] > 1.5
    for i in judged[-4:]:
        assert_mean(heat[i], mc.exact.enumeration(replace(model, beta=cooled.beta[i]))["specific_heat"], 0.1)
    assert_mean(cooled["log_z"][-1], mc.exact.log_z(model), 0.01)


@pytest.mark.slow
def test_a_population_that_is_far_too_small_is_unreliable():
    cooled = mc.anneal(mc.Ising(32, beta=0.6), chains=64, sweeps=1, seed=1)
    assert not cooled["log_z"].reliable[-1]
    assert "chains" in cooled["log_z"].reason[-1]


@pytest.mark.slow
@pytest.mark.skipif(not (SHARED / "data/G11.txt").exists(), reason="the Gset graph is not at hand")
@pytest.mark.long
def test_it_finds_the_largest_known_cut_of_g11():
    graph = mc.Graph.read(SHARED / "data/G11.txt")
    cooled = mc.anneal(mc.Ising(graph, beta=4, coupling=-1), chains=1024, resample=False, seed=1)
    spins = cooled.best_state.astype(int)[graph.edges]
    assert cooled.best_energy == graph.weights @ spins.prod(1) == -1094


@pytest.mark.slow
def test_it_goes_on_from_any_checkpoint_to_the_same_end(tmp_path, checkpoints):
    def run(**out):
        return mc.anneal(SQUARE, chains=512, betas=np.linspace(0, 0.6, 150), sweeps=2, seed=1, **out)

    out, held = tmp_path / "cooled.nc", set()
    expected = run(out=out, checkpoint_every=0)
    for content in checkpoints[:: -(-len(checkpoints) // 5)]:
        out.write_bytes(content)
        held.add(len(mc.load(out).beta))
        found = run(out=out)
        assert found.to_pandas().equals(expected.to_pandas())
        assert np.array_equal(found.state, expected.state)
        assert np.array_equal(found.best_state, expected.best_state)
    assert len(held) >= 3
    with pytest.raises(ValueError, match="another sweeps"):
        mc.anneal(SQUARE, chains=512, betas=np.linspace(0, 0.6, 150), sweeps=3, out=out)


@pytest.mark.parametrize(
    ("model", "more", "message"),
    [
        (mc.Gaussian(), {}, "lattice model"),
        (replace(SQUARE, disorder=mc.Disorder("bimodal")), {}, "sample"),
        (mc.Phi4(4, mass2=1, quartic=1), {}, "resample=False"),
        (SQUARE, {"betas": [0.3, 0.2]}, "rising"),
        (SQUARE, {"betas": []}, "at least one"),
        (SQUARE, {"update": mc.Kawasaki()}, "keeps the magnetisation"),
        (SQUARE, {"sweeps": 0}, "sweeps"),
        (replace(SQUARE, beta=0), {}, "above 0"),
    ],
)
def test_what_cannot_be_annealed_is_refused(model, more, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mc.anneal(model, **more)
