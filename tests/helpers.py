"""Statistical checks, and plain, slow twins of the lattice kernels."""

import itertools
from pathlib import Path

import numpy as np
from scipy import stats

import jaxmc as mc

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
CHANCE = 1e-6  # of failing a correct program: about five error bars


def agrees(value, error, truth, largest_error, truth_error=0.0):
    """Within five error bars. The error is bounded too, so that a huge one cannot pass."""
    assert 0 < error < largest_error
    return abs(value - truth) < 5 * np.hypot(error, truth_error)


def assert_mean(estimate, truth, largest_error, truth_error=0.0):
    assert estimate.reliable, estimate.reason
    assert agrees(estimate.mean, estimate.error, truth, largest_error, truth_error), (estimate, truth)


def tau_agrees(estimate, truth, precision, truth_error=0.0):
    return agrees(estimate.tau_int, estimate.tau_int_error, truth, precision * truth, truth_error)


def chi_squared(samples, probabilities):
    """The chance of a worse fit. Classes that expect few samples are pooled."""
    counts = np.bincount(samples, minlength=len(probabilities))
    expected = np.asarray(probabilities) / np.sum(probabilities) * len(samples)
    if counts[expected == 0].any():
        return 0.0
    order = np.argsort(expected)
    pooled = max(np.count_nonzero(expected < 20), np.searchsorted(np.cumsum(expected[order]), 20) + 1)
    counts, expected = (np.append(x[order][pooled:], x[order][:pooled].sum()) for x in (counts, expected))
    return stats.chi2.sf(((counts - expected) ** 2 / expected).sum(), len(counts) - 1)


def shape_of(model):
    return model.size if isinstance(model.size, tuple) else (model.size, model.size)


def colours_of(model):
    return getattr(model, "q", 2)


def all_states(model):
    """Every configuration, in the order of `state_numbers`."""
    shape = shape_of(model)
    colours = np.array(list(itertools.product(range(colours_of(model)), repeat=shape[0] * shape[1])))
    return (1 - 2 * colours if isinstance(model, mc.Ising) else colours).reshape(-1, *shape)


def state_numbers(model, states):
    colours = (states < 0 if isinstance(model, mc.Ising) else states).reshape(len(states), -1)
    return colours @ colours_of(model) ** np.arange(colours.shape[1])[::-1]


def energies(model, states):
    """H of each configuration, straight from its definition."""
    s = states.astype(float)
    if isinstance(model, mc.Potts):
        return -1.0 * sum((s == np.roll(s, 1, axis)).sum((1, 2)) for axis in (1, 2))
    couplings = np.broadcast_to(model.coupling, 2)
    return -(s * (model.field + sum(j * np.roll(s, 1, axis + 1) for axis, j in enumerate(couplings)))).sum((1, 2))


def boltzmann(model):
    energy = energies(model, all_states(model))
    return np.exp(-model.beta * (energy - energy.min()))


def sweep_law(model, update, start):
    """The exact distribution after one sweep, made one site at a time."""
    q, sites = colours_of(model), start.size
    weights = boltzmann(model).reshape((q,) * sites)
    law = np.zeros(weights.size)
    law[state_numbers(model, start[None])] = 1
    law = law.reshape(weights.shape)
    for site in np.argsort(model._geometry.colours(), kind="stable"):
        w = np.moveaxis(weights, site, -1)
        old, new = w[..., :, None], w[..., None, :]
        if isinstance(update, mc.HeatBath):
            matrix = new / w.sum(-1)[..., None, None] + 0 * old
        else:
            accepted = new / (old + new) if update.rule == "barker" else np.minimum(1, new / old)
            matrix = accepted * (1 - np.eye(q)) / (q if update.lazy else q - 1)
            matrix = np.linalg.matrix_power(matrix + np.eye(q) * (1 - matrix.sum(-1))[..., None], update.hits)
        law = np.moveaxis(np.einsum("...i,...ij->...j", np.moveaxis(law, site, -1), matrix), -1, site)
    return np.where(law > 1e-14, law, 0).ravel()


def ar1(rng, phi, chains, steps):
    """Stationary series of unit variance, with tau_int = (1 + phi) / 2 (1 - phi)."""
    from scipy.signal import lfilter

    noise = rng.standard_normal((chains, steps))
    noise[:, 1:] *= np.sqrt(1 - phi**2)
    return lfilter([1], [1, -phi], noise)
