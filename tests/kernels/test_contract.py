"""What every pair of lattice model and update must do: the right law in one update, and in the long run."""

import dataclasses
import itertools

import numpy as np
import pytest

import jaxmc as mc
from helpers import CHANCE, chi_squared, slow_cases
from jaxmc.engine.device.meter import Meter
from own_models import Clock
from twins import all_states, boltzmann, energies, state_numbers, update_law

CHAINS = 2**15
SLOW = pytest.mark.slow
LONG = [SLOW, pytest.mark.long]
MODELS = {
    "ising chain": mc.Ising(7, beta=0.5, lattice="chain"),
    "ising square": mc.Ising(3, beta=0.3),
    "ising triangular": mc.Ising((2, 3), beta=0.2, lattice="triangular"),
    "ising honeycomb": mc.Ising(2, beta=0.5, lattice="honeycomb", coupling=(1, -0.6, -1.3)),
    "ising cubic": mc.Ising(2, beta=0.2, lattice="cubic", coupling=-1),
    "potts chain": mc.Potts(4, q=5, beta=1.2, lattice="chain"),
    "potts square": mc.Potts((2, 3), q=3, beta=0.8),
    "potts triangular": mc.Potts(2, q=6, beta=0.6, lattice="triangular"),
    "potts honeycomb": mc.Potts(2, q=2, beta=0.9, lattice="honeycomb"),
    "potts cubic": mc.Potts(2, q=3, beta=0.45, lattice="cubic"),
    "frustrated in a field": mc.Ising(3, beta=0.4, lattice="triangular", coupling=(-1, -0.7, -0.4), field=0.6),
}
UPDATES = {
    "metropolis": mc.Metropolis(lazy=True),
    "sequential metropolis": mc.Metropolis("sequential", hits=2, rule="barker"),
    "random metropolis": mc.Metropolis("random"),
    "heat bath": mc.HeatBath(),
    "sequential heat bath": mc.HeatBath("sequential"),
    "random heat bath": mc.HeatBath("random"),
    "swendsen-wang": mc.SwendsenWang(),
    "wolff": mc.Wolff(1),
}
MIXTURE = mc.Mixture(mc.HeatBath(), mc.Cycle(mc.Wolff(1), mc.Wolff(1)), weights=(1, 2))
VARIANTS = [
    (mc.Ising((2, 4), beta=0.3), mc.Metropolis(lazy=True, hits=2)),
    (mc.Ising((2, 3), beta=0.4, field=0.7, coupling=(1, -0.5)), mc.Metropolis(rule="barker")),
    (mc.Ising((4, 2), beta=0.4, field=-0.3, coupling=-1), mc.Metropolis("random", 3, lazy=True, rule="barker")),
    (mc.Ising((2, 3), beta=0.4, coupling=(0, 1)), mc.Wolff(3)),
    (mc.Potts(2, q=10, beta=1.1), mc.HeatBath()),
    (mc.Potts((2, 3), q=4, beta=0.8), mc.Metropolis()),
    (mc.Potts((2, 3), q=3, beta=0.8), mc.Metropolis("random", hits=2, lazy=True, rule="barker")),
    (mc.Ising((2, 3), beta=0.4), mc.Cycle(mc.Wolff(1), mc.Metropolis("sequential"))),
    (mc.Potts(2, q=2, beta=0.8), MIXTURE),
    (mc.Potts((2, 3), q=4, beta=0.8), mc.HeatBath()),
    (mc.Potts(2, q=3, beta=0.8), MIXTURE),
]
QUICK = {"ising square, metropolis", "ising square, wolff", "potts chain, heat bath"}


def is_tried(model, update):
    """Each pair runs on the square lattice. On any other, Ising and Potts take turns, since they share its geometry."""
    if model.startswith("frustrated"):
        return not isinstance(UPDATES[update], mc.SwendsenWang | mc.Wolff)
    return "square" in model or (list(MODELS).index(model) + list(UPDATES).index(update)) % 2 == 0


def marks_of(name):
    return [] if name in QUICK else SLOW if "square" in name or "frustrated" in name else LONG


PAIRS = [
    pytest.param(MODELS[model], UPDATES[update], id=(name := f"{model}, {update}"), marks=marks_of(name))
    for model, update in itertools.product(MODELS, UPDATES)
    if is_tried(model, update)
]
PAIRS += [pytest.param(*pair, id=str(pair), marks=LONG) for pair in VARIANTS]
BLUME_CAPEL = mc.BlumeCapel((2, 3), beta=0.6, crystal_field=0.5)
OPEN = mc.Ising((2, 4), beta=0.45, boundary="open")
KITE = mc.Graph([(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (3, 4)], [1, 0.5, 1, 2, 0.3, 0.4], sites=6)
ANYWHERE = [
    *((BLUME_CAPEL, UPDATES[name]) for name in UPDATES if name not in ("swendsen-wang", "wolff")),
    (BLUME_CAPEL, mc.Cycle(mc.Wolff(2), mc.Metropolis())),
    (BLUME_CAPEL, mc.Cycle(mc.SwendsenWang(), mc.HeatBath())),
    (BLUME_CAPEL, mc.Cycle(mc.Kawasaki(), mc.Metropolis(hits=2))),
    (Clock(4, beta=1.2, q=5, lattice="chain"), mc.HeatBath()),
    (OPEN, mc.Metropolis(lazy=True, hits=2)),
    (OPEN, mc.Wolff(2)),
    (mc.Ising((3, 3), beta=0.4, boundary=("open", "antiperiodic"), field=0.3), mc.HeatBath()),
    (mc.Ising((2, 4), beta=0.4, coupling2=-0.4, field=np.tile([0.3, -0.5], 4)), mc.Metropolis(rule="barker")),
    (mc.Ising(2, beta=0.4, lattice="honeycomb", coupling2=0.3, boundary="open"), mc.HeatBath("sequential")),
    (mc.Ising(KITE, beta=0.5, coupling=-1, field=np.linspace(-1, 1, 6)), mc.HeatBath()),
    (mc.Ising((3, 3), beta=0.5, coupling=-1, boundary="open"), mc.SwendsenWang()),
    (mc.Ising((2, 4), beta=0.4), mc.Cycle(mc.Kawasaki(), mc.HeatBath())),
    (mc.Potts(KITE, beta=0.9, q=3), mc.Wolff(1)),
    (mc.Potts(KITE, beta=0.9, q=3), mc.HeatBath("random")),
]
PAIRS += [pytest.param(*pair, id=str(pair), marks=SLOW) for pair in ANYWHERE]


@pytest.fixture(autouse=True)
def binning_on_the_host(monkeypatch):
    """These runs have one step, for which compiling the binning would take as long as compiling the kernel."""
    monkeypatch.setattr(Meter, "_on_host", True)


def assert_one_update(model, update, **options):
    """The control is the same update at another temperature."""
    states = all_states(model)
    start = states[np.argsort(energies(model, states), kind="stable")[len(states) // 8]]
    result = mc.simulate(model, update, chains=CHAINS, steps=1, warmup=0, start=start, seed=1, **options)
    found = state_numbers(model, result.state)
    assert chi_squared(found, update_law(model, update, start)) > CHANCE
    assert chi_squared(found, update_law(dataclasses.replace(model, beta=1.3 * model.beta), update, start)) < CHANCE
    return start


def assert_contract(model, update, **options):
    start = assert_one_update(model, update, **options)
    warmup = 30 if isinstance(update, mc.SwendsenWang) else 150
    result = mc.simulate(model, update, chains=CHAINS, steps=1, warmup=warmup, start=start, seed=2, **options)
    found = state_numbers(model, result.state)
    assert chi_squared(found, boltzmann(model)) > CHANCE
    assert chi_squared(found, boltzmann(dataclasses.replace(model, beta=1.2 * model.beta))) < CHANCE
    assert np.allclose(result.chain_means("energy") * start.size, energies(model, result.state), atol=1e-5)


@pytest.mark.parametrize(("model", "update"), PAIRS)
def test_the_pair_has_the_law_of_its_slow_twin_and_reaches_the_boltzmann_distribution(model, update):
    assert_contract(model, update)


@SLOW
@pytest.mark.parametrize(
    ("model", "update"),
    [
        ("ising square", "metropolis"),
        ("ising cubic", "sequential metropolis"),
        ("frustrated in a field", "heat bath"),
        ("potts square", "heat bath"),
    ],
)
def test_so_it_does_on_numbers_that_are_independent_in_pairs(model, update):
    assert_contract(MODELS[model], UPDATES[update], independence="pairwise")


@slow_cases("order", ["checkerboard", "sequential"])
def test_plain_metropolis_has_the_law_of_its_twin_even_where_it_is_not_ergodic(order):
    assert_one_update(mc.Ising((4, 3), beta=0.3), mc.Metropolis(order))


@slow_cases(
    ("model", "independence"),
    [
        (mc.Ising((3, 4), beta=0.3), "pairwise"),
        (mc.Ising(4, beta=0.3, coupling=-1, field=0.2), "full"),
        (mc.Ising(3, beta=0.3, lattice="triangular"), "full"),
    ],
)
def test_the_exchange_of_packed_spins_has_the_law_of_its_twin(model, independence):
    assert_one_update(model, mc.Kawasaki(), independence=independence)


@pytest.mark.slow
def test_one_update_tells_the_algorithms_apart():
    model, update = MODELS["potts square"], mc.HeatBath()
    start = assert_one_update(model, update)
    found = state_numbers(
        model, mc.simulate(model, update, chains=CHAINS, steps=1, warmup=0, start=start, seed=3).state
    )
    for other in UPDATES.values():
        assert (chi_squared(found, update_law(model, other, start)) > CHANCE) == (other == update)
