"""Bad input is refused, by name, before anything compiles."""

from math import inf, nan

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc as mc

ISING = mc.Ising(8, beta=0.4)
FRUSTRATED = mc.Ising(6, beta=1, lattice="triangular", coupling=-1)


class Empty(mc.Model):
    pass


class Shrinking(mc.Update):
    def step(self, model, key, s):
        return s[0]


def gaussian(**options):
    return mc.simulate(mc.Gaussian(), **options)


BAD = [
    ("size", lambda: mc.Ising(-4, beta=1)),
    ("size", lambda: mc.Ising(1, beta=1)),
    ("size", lambda: mc.Ising(4.5, beta=1)),
    ("size", lambda: mc.Ising("4", beta=1)),
    ("size", lambda: mc.Ising((4, 4, 4), beta=1)),
    ("size", lambda: mc.Potts((4, True), q=3, beta=1)),
    ("beta and temperature, not both", lambda: mc.Ising(4, beta=1, temperature=1)),
    ("beta and temperature, not neither", lambda: mc.Potts(4, q=3)),
    ("beta", lambda: mc.Ising(4, beta=nan)),
    ("beta", lambda: mc.Ising(4, beta=inf)),
    ("beta", lambda: mc.Ising(4, beta=-1)),
    ("beta", lambda: mc.Ising(4, beta="hot")),
    ("beta", lambda: mc.Ising(4, beta=[0.1, 0.2])),
    ("'critical' only", lambda: mc.Ising(4, beta="critical", field=1)),
    ("temperature", lambda: mc.Ising(4, temperature=0)),
    ("lattice.*did you mean 'square'", lambda: mc.Ising(4, beta=1, lattice="sqare")),
    ("coupling", lambda: mc.Ising(4, beta=1, coupling=(1, 1, 1))),
    ("coupling", lambda: mc.Ising(4, beta=1, coupling=(1, nan))),
    ("field", lambda: mc.Ising(4, beta=1, field=nan)),
    ("q must", lambda: mc.Potts(4, q=1, beta=1)),
    ("q must", lambda: mc.Potts(4, q=257, beta=1)),
    ("fleas", lambda: mc.Ehrenfest(0)),
    ("sigma", lambda: mc.Gaussian(sigma=0)),
    ("mean", lambda: mc.Gaussian(mean=nan)),
    ("sigma", lambda: mc.simulate(mc.Gaussian(sigma=1e100))),
    ("log_density", lambda: mc.Density(3, 0)),
    ("log_density.*trace", lambda: mc.simulate(mc.Density(lambda x: np.sin(x), 0))),
    ("log_density.*one real number", lambda: mc.simulate(mc.Density(lambda x: -x, [0, 0]))),
    ("start", lambda: mc.Density(jnp.sum, [0, nan])),
    ("half_width", lambda: mc.RandomWalk(0)),
    ("half_width", lambda: mc.RandomWalk(nan)),
    ("half_width", lambda: gaussian(update=mc.RandomWalk([1, 2]))),
    ("order", lambda: mc.HeatBath(order="spiral")),
    ("hits", lambda: mc.Metropolis(hits=0)),
    ("lazy", lambda: mc.Metropolis(lazy="no")),
    ("rule", lambda: mc.RandomWalk(rule="glauber")),
    ("size.*3 lengths", lambda: mc.Ising((4, 4), beta=1, lattice="cubic")),
    ("coupling.*3 for a honeycomb", lambda: mc.Ising(4, beta=1, lattice="honeycomb", coupling=(1, 1))),
    ("'critical' only.*chains", lambda: mc.Ising(4, beta="critical", lattice="chain")),
    ("'critical' only.*frustrated", lambda: mc.Ising(6, beta="critical", lattice="triangular", coupling=-1)),
    ("'critical' only.*2 or 3", lambda: mc.Potts(4, q=4, beta="critical", lattice="cubic")),
    ("Wolff.*in a field; use Metropolis", lambda: mc.simulate(mc.Ising(8, beta=1, field=0.1), mc.Wolff())),
    ("frustrated.*SwendsenWang.*use Metropolis", lambda: mc.simulate(FRUSTRATED, mc.SwendsenWang())),
    ("frustrated.*even lengths", lambda: mc.simulate(mc.Ising(5, beta=1, coupling=-1), mc.Wolff())),
    ("frustrated", lambda: mc.simulate(FRUSTRATED, mc.Cycle(mc.HeatBath(), mc.Wolff()))),
    ("not ergodic.*HeatBath", lambda: mc.simulate(mc.Ising(64, beta=1, lattice="chain"), mc.Metropolis("sequential"))),
    ("even number of hits", lambda: mc.simulate(mc.Ising(8, beta=0), mc.Metropolis("random", hits=2))),
    ("clusters", lambda: mc.Wolff(0)),
    ("sites times the clusters", lambda: mc.simulate(ISING, mc.Wolff(2**30))),
    ("correlations.*Gaussian", lambda: gaussian(correlations=True)),
    ("step_size", lambda: mc.Langevin(-1)),
    ("step_size.*shape", lambda: gaussian(update=mc.Langevin([1, 2]))),
    ("leaps", lambda: mc.HMC(0.1, 0)),
    ("adjusted", lambda: mc.HMC(0.1, 5, adjusted="no")),
    ("HMC does not fit Ising.*Wolff", lambda: mc.simulate(ISING, mc.HMC(0.1, 5))),
    ("Wolff does not fit Gaussian.*Langevin", lambda: gaussian(update=mc.Wolff())),
    ("propose must be a function", lambda: mc.Hastings(1, None)),
    ("propose.*shape", lambda: gaussian(update=mc.Hastings(lambda key, x: jnp.ones(2), None))),
    ("log_ratio.*one real", lambda: gaussian(update=mc.Hastings(lambda key, x: x, lambda x, y: jnp.ones(2)))),
    ("conditionals", lambda: mc.Gibbs()),
    (r"conditionals\[0\].*shape", lambda: gaussian(update=mc.Gibbs(lambda key, x: jnp.ones(2)))),
    (r"never move x\[1\].*Cycle", lambda: mc.simulate(mc.Density(jnp.sum, [0, 0]), mc.Gibbs(lambda key, x: x[1]))),
    ("updates.*at least one", lambda: mc.Cycle()),
    ("updates.*one by one", lambda: mc.Cycle([mc.Wolff(), mc.HeatBath()])),
    ("weights", lambda: mc.Mixture(mc.Wolff(), mc.HeatBath(), weights=[1])),
    ("weights", lambda: mc.Mixture(mc.Wolff(), mc.HeatBath(), weights=[1, -1])),
    ("update Hop does not fit Ising.*Metropolis", lambda: mc.simulate(ISING, mc.Hop())),
    ("update RandomWalk does not fit Ising", lambda: mc.simulate(ISING, mc.RandomWalk())),
    ("update Metropolis does not fit Gaussian.*RandomWalk", lambda: gaussian(update=mc.Metropolis())),
    ("update", lambda: mc.simulate(ISING, mc.Metropolis)),
    ("update.step.*shape", lambda: mc.simulate(ISING, Shrinking())),
    ("model", lambda: mc.simulate("ising")),
    ("model.initial", lambda: mc.simulate(Empty())),
    ("chains", lambda: gaussian(chains=0)),
    ("steps", lambda: gaussian(steps=1.5)),
    ("steps", lambda: gaussian(steps=1e30)),
    ("thin", lambda: gaussian(thin=0)),
    ("warmup", lambda: gaussian(warmup=-1)),
    ("warmup", lambda: gaussian(warmup="long")),
    ("seed", lambda: gaussian(seed=-1)),
    ("progress", lambda: gaussian(progress="yes")),
    ("start", lambda: gaussian(start="ordered")),
    ("start holds 3", lambda: gaussian(start=[1, 2, 3], chains=4)),
    ("start", lambda: mc.simulate(ISING, start="cold")),
    ("start.*shape", lambda: mc.simulate(ISING, start=np.ones((4, 4)))),
    ("start.*-1 and 1", lambda: mc.simulate(ISING, start=np.zeros((8, 8)))),
    ("start.*0 to 50", lambda: mc.simulate(mc.Ehrenfest(), start=51)),
    ("record.*'energy'", lambda: mc.simulate(ISING, record=["binder"])),
    ("observables", lambda: gaussian(observables=[jnp.sin])),
    (r"observables\['f'\]", lambda: gaussian(observables={"f": lambda x: 1 if x > 0 else 0})),
    ("observables.*taken", lambda: gaussian(observables={"x2": jnp.sin})),
    ("observables.*real", lambda: gaussian(observables={"f": lambda x: 1j * x})),
    (r"need about [\d,.]+ TB.*chains", lambda: mc.simulate(mc.Ising(65_536, beta=1), chains=4096)),
    (r"need about [\d,.]+ [PE]B", lambda: mc.simulate(mc.Ising(10**7, beta=1, coupling=-1))),
    (r"need about [\d,.]+ TB.*chains", lambda: gaussian(chains=10**12)),
    (r"need about 8.2 TB.*record", lambda: gaussian(steps=10**9, record=["x"])),
    (r"need about [\d,.]+ TB.*statistics", lambda: mc.simulate(mc.Ehrenfest(10**7), chains=4096)),
]


@pytest.mark.parametrize(("message", "call"), BAD, ids=[message for message, _ in BAD])
def test_bad_input_is_named_before_anything_compiles(message, call, compilations):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
    assert not compilations


def test_equal_points_are_equal_values():
    assert mc.Ising((np.int64(8), 8.0), temperature=2.5, coupling=[1, 1]) == ISING
    assert mc.Ising(8, beta=0.42000000000000004).beta == 0.42
    assert mc.Ising(8, temperature="critical").beta == pytest.approx(np.log(1 + np.sqrt(2)) / 2, rel=1e-12)
    assert len({mc.RandomWalk([1, 2]), mc.RandomWalk(np.array([1.0, 2.0]))}) == 1


def test_the_critical_point_with_unequal_couplings():
    beta = mc.Ising(8, beta="critical", coupling=(2, -0.1)).beta
    assert np.sinh(4 * beta) * np.sinh(0.2 * beta) == pytest.approx(1)
