"""Lattices on which local moves keep their start for long are right, or say that they are not."""

import shutil

import numpy as np
import pytest

import jaxmc as mc
from helpers import ROOT, assert_mean, slow_cases
from jaxmc.geometry.lattice import CELLS, Lattice

LAYERS = mc.Ising((8, 3, 3), beta=1.3, lattice="cubic", coupling=(0.01, 1, 1))
GLASS = mc.Ising((9, 6), beta=4, coupling=-1, lattice="triangular", field=0.1)
SLOW = pytest.mark.slow
FAULTS = [  # the model, its chains, an observable, its true value, and what the reason must name
    (LAYERS, 1024, "magnetization2", 0.157934, "domain walls"),
    (mc.Ising(8, beta=0.8, lattice="cubic", coupling=(1, 1, 0)), 256, "magnetization2", 0.124026, "domain walls"),
    (GLASS, 256, "magnetization", 0.07171, "frustrated"),
    *(
        pytest.param(*case, "domain walls", marks=SLOW)
        for case in [
            (mc.Ising(16, beta=0.6, lattice="cubic", coupling=(1, 1, 0.001)), 64, "abs_magnetization", 0.231),
            (mc.Ising((2048, 6), beta=0.8), 32, "magnetization2", 0.949621),
            (mc.Ising((512, 8), beta=0.7), 64, "magnetization2", 0.979202),
        ]
    ),
]
KINDRED = [
    mc.Potts((400, 3), q=3, beta=2.6),
    mc.Ising(6, beta=3, lattice="triangular", coupling=(0.002, 0.002, 1)),  # the strong bonds run along the diagonal
    mc.Ising((6, 4), beta=3, coupling=(-0.05, 1), field=0.2),  # the field turns whole layers of an antiferromagnet
    mc.Ising((6, 3), beta=3, lattice="honeycomb", coupling=(0.003, -1, -1)),
]


def assert_right_or_marked(estimate, truth, cause):
    if estimate.reliable:
        assert_mean(estimate, truth, 0.02)
    else:
        assert cause in estimate.reason


@pytest.mark.slow
@pytest.mark.parametrize(("model", "chains", "name", "truth", "cause"), FAULTS)
def test_a_start_that_lingers_is_caught(model, chains, name, truth, cause):
    assert_right_or_marked(mc.simulate(model, chains=chains, seed=1)[name], truth, cause)


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize("model", KINDRED, ids=repr)
def test_so_it_is_on_other_lattices(model):
    estimate = mc.simulate(model, chains=64, seed=1)["magnetization2"]
    assert_right_or_marked(estimate, mc.exact.transfer_matrix(model)["magnetization2"], "domain wall")


NARROW = [  # a pair of walls costs little more than one flip, and no run of this length meets one
    (mc.Potts((2, 4), q=5, beta=3.12812321266, lattice="honeycomb"), 1393631229),
    (mc.Potts((4, 2), q=3, beta=3.0, lattice="honeycomb"), 1),
]


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize(("model", "seed"), NARROW, ids=repr)
def test_rare_walls_on_a_tiny_lattice_are_not_missed_in_silence(model, seed):
    estimate = mc.simulate(model, chains=256, seed=seed)["binder"]
    assert_right_or_marked(estimate, mc.exact.transfer_matrix(model)["binder"], "domain wall")


@pytest.mark.slow
def test_rare_events_in_one_observable_put_the_others_in_doubt():
    model = mc.Potts((2, 9), q=4, beta=1.01859993263, lattice="triangular")
    result = mc.simulate(model, mc.Metropolis(lazy=True), chains=16, start="ordered", seed=226766382)
    assert_right_or_marked(result["energy2"], mc.exact.transfer_matrix(model)["energy2"], "rare values")


@pytest.mark.slow
def test_a_chosen_start_is_judged_by_the_physics():
    assert "hardly a domain wall" in mc.simulate(LAYERS, start="ordered", seed=1)["energy"].reason
    assert "leave start unset" in mc.simulate(GLASS, start="random", chains=256, seed=1)["energy"].reason
    stripe = np.ones((8, 8, 8), int) * np.repeat([1, -1], 4)
    stuck = mc.simulate(mc.Ising(8, beta=0.8, lattice="cubic"), start=stripe, chains=32, seed=1)
    assert "keep domain walls from their start" in stuck["energy"].reason


@pytest.mark.slow
def test_a_few_brief_walls_do_not_vouch_for_the_long_lived_ones():
    model = mc.Potts((2, 8), beta=1.40515534599, lattice="triangular", q=5)
    estimate = mc.simulate(model, mc.Metropolis(lazy=True), chains=256, warmup=100, seed=1265881545)["magnetization2"]
    assert_right_or_marked(estimate, mc.exact.transfer_matrix(model)["magnetization2"], "domain wall")


@slow_cases(("chains", "cause"), [(1, "run more chains"), (64, "domain wall")])
def test_walls_that_a_field_pins_are_known_to_be_slow(chains, cause):
    model = mc.Ising(16, beta=5.3709721359, lattice="chain", coupling=-1, field=1.25755052317)
    estimate = mc.simulate(model, chains=chains, steps=40_000, warmup=2000, seed=907096132)["energy"]
    assert_right_or_marked(estimate, mc.exact.enumeration(model)["energy"], cause)


@pytest.mark.slow
def test_clusters_and_tempering_get_these_models_right():
    assert_mean(mc.simulate(LAYERS, mc.SwendsenWang(), chains=64, seed=1)["magnetization2"], 0.157934, 0.002)
    ladder = [mc.Ising((6, 4), beta=beta, coupling=(0.01, 1)) for beta in (0.4, 0.7, 1.0, 1.4, 2.0)]
    coldest = mc.sweep(ladder, mc.HeatBath(), tempering=True, chains=256, steps=2000, seed=1)[-1]
    assert_mean(coldest["magnetization2"], mc.exact.transfer_matrix(ladder[-1])["magnetization2"], 0.003)


@pytest.mark.parametrize(
    "model",
    [
        mc.Ising(32, beta=0.48),
        mc.Ising((32, 30), beta=0.6, coupling=(1, 0.9)),
        mc.Ising((512, 8), beta=0.3),
        mc.Ising((16, 64), beta="critical"),
        mc.Ising((64, 8), beta=2),
        mc.Ising(16, beta=0.3, lattice="cubic"),
        mc.Ising(6, beta=1, coupling=-1, lattice="triangular"),
    ],
    ids=repr,
)
def test_other_lattices_keep_their_one_start(model):
    blueprint = model._blueprint(None)
    assert model._for_local_moves(blueprint, None).start is blueprint.start


@pytest.mark.parametrize("name", CELLS)
def test_the_sites_that_some_bonds_join_are_those_that_a_search_finds(name):
    from scipy.sparse import coo_array, csgraph

    lattice = Lattice(name, (4, 6, 3)[: len(CELLS[name].bonds[0].offset)])
    for mask in range(2 ** len(lattice.directions)):
        directions = tuple(d for d in lattice.directions if mask >> d & 1)
        first, second = lattice.bonds()[list(directions)].swapaxes(0, 1).reshape(2, -1)
        graph = coo_array((np.ones(len(first)), (first, second)), shape=(lattice.sites,) * 2)
        assert csgraph.connected_components(graph)[0] * lattice.joined_sites(directions) == lattice.sites


@pytest.mark.slow
def test_a_checkpoint_from_before_the_guards_keeps_its_chains_and_is_marked(tmp_path):
    path = shutil.copy(ROOT / "tests/release/format-1-layers.nc", tmp_path)
    models = [mc.Ising((4, 3, 3), beta=beta, lattice="cubic", coupling=(0.01, 1, 1)) for beta in (0.2, 1.3)]
    hot, cold = mc.sweep(models, chains=32, steps=640, warmup=64, out=path)
    assert np.array_equal(hot.state, mc.simulate(models[0], chains=32, steps=640, warmup=64, seed=1).state)
    assert hot["energy"].reliable
    assert cold["magnetization2"].mean > 0.99
    assert "an earlier version began this run" in cold["magnetization2"].reason
