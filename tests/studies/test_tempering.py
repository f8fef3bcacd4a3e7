"""Replica exchange keeps each temperature's law, at the exchange rate that theory gives."""

import itertools

import numpy as np
import pytest

import accelerator
import jaxmc as mc
from helpers import TIMES, agrees, assert_mean, assert_same

BETAS = (0.5, 0.1, 0.3, 0.7)  # out of order
RING = [mc.Ising(8, beta=beta, lattice="chain", field=0.2) for beta in BETAS]
RUN = {"tempering": True, "chains": 256, "steps": 1000, "seed": 1}


@pytest.fixture(scope="module")
def ring():
    return mc.sweep(RING, **RUN)


def assert_exact(found):
    for result in found:
        exact = mc.exact.enumeration(result.model)
        for name in "energy", "abs_magnetization", "specific_heat":
            assert_mean(result[name], exact[name], 0.01)


def test_every_temperature_keeps_its_law(ring):
    assert_exact(ring)


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize(
    ("q", "update"),
    [
        (3, mc.HeatBath()),
        (3, mc.Wolff()),
        (2, mc.Cycle(mc.SwendsenWang(), mc.Metropolis("random"))),
    ],
)
def test_so_does_potts(q, update):
    assert_exact(mc.sweep([mc.Potts(3, q=q, beta=2 * beta) for beta in BETAS], update, **RUN))


def test_exchange_rates_are_those_of_two_independent_rungs(ring):
    spins = np.array(list(itertools.product((1, -1), repeat=8)))
    energy = -(spins * np.roll(spins, 1, 1)).sum(1) - 0.2 * spins.sum(1)
    (ladder,) = ring.ladders
    assert (ladder.points, ladder.betas) == ((1, 2, 0, 3), tuple(sorted(BETAS)))
    for rate, (hot, cold) in zip(ladder.exchange_rates, itertools.pairwise(ladder.betas), strict=True):
        weights = np.exp(-hot * energy[:, None] - cold * energy)
        chances = np.minimum(1, np.exp((cold - hot) * (energy - energy[:, None])))
        assert agrees(rate.mean, rate.error, np.average(chances, weights=weights), 2e-3)
    assert "round trips" in " ".join(str(ring).split())


def test_replicas_that_are_never_refused_go_round_in_twice_as_many_updates_as_there_are_rungs():
    close = [mc.Ising(8, beta=0.3 + 1e-9 * i, lattice="chain", field=0.2) for i in range(4)]
    (ladder,) = mc.sweep(close, **RUN).ladders
    assert ladder.round_trips == pytest.approx(4 * 1000 / 8, abs=0.01)


def test_a_gap_that_cuts_the_ladder_is_named():
    found = mc.sweep([mc.Ising(8, beta=beta, lattice="chain", field=0.2) for beta in (0.01, 0.02, 9, 10)], **RUN)
    assert "Add temperatures between beta 0.02 and 9" in str(found)


@pytest.mark.slow
def test_ladders_do_not_depend_on_their_number_or_the_layout(ring):
    few = mc.sweep(RING, **RUN | {"chains": 40, "warmup": ring[0].warmup})
    assert all(np.array_equal(own.state, result.state[:40]) for own, result in zip(few, ring, strict=True))
    with accelerator.pretending():
        assert_same(mc.sweep(RING, **RUN), ring, rounded=TIMES)


@pytest.mark.slow
@pytest.mark.long
def test_ten_state_potts_forgets_its_start_at_the_transition():
    models = [mc.Potts(12, q=10, beta=beta) for beta in (1.3, 1.33, 1.36, 1.38, 1.4, 1.413, "critical", 1.45, 1.48)]
    ordered, random = (
        mc.sweep(models, tempering=True, chains=64, steps=20_000, start=start, seed=seed)[6]["energy"]
        for seed, start in enumerate(("ordered", "random"))
    )
    assert random.reliable
    assert_mean(ordered, random.mean, 0.005, random.error)
