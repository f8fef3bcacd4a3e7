"""The scalar route of a CPU and the data-parallel one of an accelerator give the same chains."""

import jax
import numpy as np
import pytest

import jaxmc as mc
from helpers import slow_cases
from jaxmc.engine import point
from jaxmc.kernels.table import kernel_for

CASES = [
    (mc.Ising(24, beta="critical"), mc.SwendsenWang()),
    (mc.Potts((2, 5, 4), q=3, beta=0.6, lattice="cubic"), mc.SwendsenWang()),
    (mc.Ising(24, beta="critical"), mc.Wolff(3)),
    (mc.Ising((6, 2), beta=0.4, lattice="honeycomb", coupling=(-1, -2, 0.5)), mc.Wolff(2)),
    (mc.Potts((7, 9), q=5, beta="critical", lattice="triangular"), mc.Wolff(7)),
    (mc.Ising(4, beta=0.3, lattice="cubic", coupling=(1, -0.5, 0.7), field=0.2), mc.Metropolis("random", hits=3)),
    (mc.Potts((5, 6), q=4, beta=1.0), mc.HeatBath("random")),
]


@pytest.mark.slow
@pytest.mark.parametrize(("model", "update"), CASES, ids=str)
def test_both_routes_give_the_same_chains_however_many_there_are(model, update, monkeypatch):
    def run(route, chains):
        monkeypatch.setattr(point, "route_for", lambda _: route)
        assert kernel_for(model, update, model._blueprint(None), route).route == route
        return mc.simulate(model, update, chains=chains, steps=12, warmup=0, start="both", seed=1)

    few, many = run("scalar", 45), run("parallel", 300)
    assert np.array_equal(few.state, many.state[:45])
    assert len(np.unique(many.state, axis=0)) > 200
    for name in {"energy", "cluster_size", "cluster_count", "acceptance"} & set(few):
        assert np.allclose(few.chain_means(name), many.chain_means(name)[:45], rtol=1e-6)


@pytest.mark.parametrize(
    ("size", "clusters", "route"), [(32, 2, "parallel"), (32, 50, "scalar"), (128, 3, "scalar"), (256, 1, "scalar")]
)
def test_a_cpu_floods_only_a_few_clusters_on_a_small_lattice(size, clusters, route):
    model = mc.Ising(size, beta="critical")
    assert kernel_for(model, mc.Wolff(clusters), model._blueprint(None), "faster").route == route


@slow_cases("update", [mc.SwendsenWang(), mc.Wolff(2), mc.Metropolis("random"), mc.HeatBath("sequential")], ids=str)
def test_a_new_temperature_compiles_nothing_and_x64_changes_no_chain(update, compilations):
    def run(beta):
        return mc.simulate(mc.Ising(6, beta=beta), update, chains=64, steps=10, warmup=0, seed=1).state

    first = run(0.4)
    compilations.clear()
    assert not np.array_equal(run(0.5), first)
    assert not compilations
    with jax.enable_x64(True):
        assert np.array_equal(run(0.4), first)
