"""Geometry, critical points and ground states."""

import math

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

import jaxmc as mc
import twins
from helpers import assert_mean, slow_cases
from jaxmc.geometry.lattice import CELLS, Bond, Cell, Lattice
from jaxmc.kernels.lattice.orders import wavefronts
from jaxmc.updates.base import choose_update

COLOURS = {
    ("chain", 6): 2,
    ("chain", 7): 3,
    ("square", (2, 2)): 2,
    ("square", (2, 3)): 3,
    ("square", (7, 9)): 3,
    ("square", (6, 8)): 2,
    ("triangular", (6, 9)): 3,
    ("triangular", (8, 4)): 4,
    ("honeycomb", (5, 4)): 2,
    ("cubic", (4, 6, 2)): 2,
    ("cubic", (5, 3, 4)): 3,
}


@pytest.mark.parametrize(("name", "size"), [*COLOURS, ("triangular", (5, 7)), ("triangular", (2, 5))], ids=str)
def test_bonds_are_those_of_the_definition_and_no_group_of_sites_holds_one(name, size):
    lattice = Lattice.checked(name, size)
    a, b, _ = twins.bonds(mc.Ising(size, beta=1, lattice=name))
    listed = sorted((site, other) for row in lattice.graph._adjacency.neighbours for site, other in enumerate(row))
    assert listed == sorted([*zip(a, b, strict=True), *zip(b, a, strict=True)])

    colours = lattice.graph._colouring
    assert (colours[a] != colours[b]).all()
    assert colours.max() + 1 <= COLOURS.get((name, size), 6)

    fronts, turn = wavefronts(lattice.graph), np.full(lattice.sites, -1)
    turn[fronts] = np.arange(len(fronts))[:, None]
    assert turn.min() == 0
    assert (turn[np.minimum(a, b)] < turn[np.maximum(a, b)]).all()


@pytest.mark.parametrize(
    ("lattice", "beta"),
    [("square", 0.44068679351), ("triangular", math.log(3) / 4), ("honeycomb", 0.65847894846), ("cubic", 0.221654626)],
)
def test_critical_points(lattice, beta):
    def ising(coupling):
        return mc.Ising(4, beta="critical", lattice=lattice, coupling=coupling).beta

    assert ising(2) == approx(beta / 2, rel=1e-10)
    assert mc.Potts(4, q=2, beta="critical", lattice=lattice).beta == approx(2 * beta, rel=1e-10)
    if lattice in ("triangular", "honeycomb"):
        assert ising((1, 1 + 1e-7, 1)) == approx(beta, rel=1e-6)
        assert ising((-1, -1, 1)) == approx(beta, rel=1e-10)
        assert ising((1, 1, 0 if lattice == "triangular" else 1e3)) == approx(0.44068679351, rel=1e-10)


def test_three_state_potts_critical_points():
    assert mc.Potts(4, q=3, beta="critical", lattice="triangular").beta == approx(math.log(2 * math.cos(math.pi / 9)))
    assert mc.Potts(4, q=3, beta="critical", lattice="honeycomb").beta == approx(1.4842, abs=1e-4)


def test_enumeration_of_the_triangular_lattice():
    assert mc.exact.enumeration(mc.Ising(4, beta="critical", lattice="triangular"))["energy"] == approx(-2.2539682540)


@slow_cases(
    ("model", "energy"),
    [
        (mc.Ising(8, beta=9, lattice="chain", coupling=-1), -1),
        (mc.Ising(3, beta=9, lattice="honeycomb", coupling=-1), -1.5),
        (mc.Ising(4, beta=9, lattice="triangular", coupling=(-1, 1, -1)), -3),
    ],
    ids=str,
)
def test_an_unfrustrated_antiferromagnet_starts_in_its_ground_state(model, energy):
    result = mc.simulate(model, chains=64, steps=1, warmup=0, seed=1)
    assert result["energy"].mean == energy
    assert set(result.chain_means("staggered_magnetization")) == {-1, 1}


@slow_cases("update", [mc.Metropolis(lazy=True), mc.HeatBath("random"), mc.Wolff(2)], ids=str)
def test_a_new_lattice_needs_only_its_cell(update, monkeypatch):
    inside = Bond(0, (0, 0), 0, 1), Bond(0, (0, 0), 1, 2), Bond(0, (0, 0), 2, 0)
    between = Bond(0, (1, 0), 1, 0), Bond(0, (0, 1), 2, 0), Bond(0, (1, -1), 1, 2)
    monkeypatch.setitem(CELLS, "kagome", Cell((*inside, *between), math.sqrt(3), (0, 0.5, 0)))
    model = mc.Ising((2, 3), beta=0.35, lattice="kagome")
    result = mc.simulate(model, update, chains=2048, steps=500, seed=1)
    for name, value in mc.exact.enumeration(model).items():
        assert_mean(result[name], value, 0.01)


@pytest.mark.parametrize(
    ("model", "update"),
    [
        (mc.Ising(6, beta=1, lattice="triangular"), mc.Metropolis()),
        (mc.Ising(6, beta=1, lattice="triangular", coupling=-1), mc.HeatBath()),
        (mc.Ising(64, beta=1, lattice="chain"), mc.HeatBath()),
        (mc.Ising(8, beta=1, lattice="honeycomb", coupling=(1, 0, 1)), mc.HeatBath()),
        (mc.Ising(4, beta=1, lattice="cubic"), mc.Metropolis()),
        (mc.Ising(4, beta=1, lattice="cubic", coupling=(1, 0, 1)), mc.HeatBath()),
    ],
    ids=str,
)
def test_the_default_is_metropolis_only_where_that_is_sound(model, update):
    assert choose_update(model, None, model._blueprint(None)) == update


def test_a_subclass_may_have_a_constructor_of_its_own():
    class Critical(mc.Ising):
        def __init__(self, length):
            super().__init__(length, beta="critical")

    assert choose_update(Critical(8), None, Critical(8)._blueprint(None)) == mc.Metropolis()
