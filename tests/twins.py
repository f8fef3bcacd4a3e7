"""Plain, slow twins of the lattice models and their updates, written from the definitions."""

import itertools

import numpy as np

import jaxmc as mc
from jaxmc.lattice import colouring

# For each direction, the step from a site to its neighbour. A honeycomb's last index is the site of the cell.
STEPS = {
    "chain": [(1,)],
    "square": [(1, 0), (0, 1)],
    "triangular": [(1, 0), (0, 1), (1, -1)],
    "honeycomb": [(1, 0, -1), (0, 1, -1), (0, 0, -1)],
    "cubic": [(1, 0, 0), (0, 1, 0), (0, 0, 1)],
}


def shape_of(model):
    honeycomb = model.lattice == "honeycomb"
    axes = len(STEPS[model.lattice][0]) - honeycomb
    return (model.size if isinstance(model.size, tuple) else (model.size,) * axes) + (2,) * honeycomb


def colours_of(model):
    return getattr(model, "q", 2)


def bonds(model):
    """Three arrays: the two sites of each bond, and its coupling."""
    shape, steps = shape_of(model), STEPS[model.lattice]
    found = [
        (np.ravel_multi_index(site, shape), np.ravel_multi_index(np.add(site, step), shape, "wrap"), coupling)
        for step, coupling in zip(steps, np.broadcast_to(getattr(model, "coupling", 1), len(steps)), strict=True)
        for site in np.ndindex(shape)
        if model.lattice != "honeycomb" or site[-1] == 1
    ]
    return tuple(map(np.array, zip(*found, strict=True)))


def all_states(model):
    """Every configuration, in the order of `state_numbers`."""
    shape = shape_of(model)
    colours = np.array(list(itertools.product(range(colours_of(model)), repeat=np.prod(shape))))
    return (1 - 2 * colours if isinstance(model, mc.Ising) else colours).reshape(-1, *shape)


def state_numbers(model, states):
    colours = (states < 0 if isinstance(model, mc.Ising) else states).reshape(len(states), -1)
    return colours @ colours_of(model) ** np.arange(colours.shape[1])[::-1]


def energies(model, states):
    """H of each configuration."""
    s, (a, b, couplings) = states.reshape(len(states), -1).astype(float), bonds(model)
    if isinstance(model, mc.Potts):
        return -1.0 * (s[:, a] == s[:, b]).sum(1)
    return -(s[:, a] * s[:, b]) @ couplings - model.field * s.sum(1)


def boltzmann(model):
    energy = energies(model, all_states(model))
    return np.exp(-model.beta * (energy - energy.min()))


def _visited(law, weights, site, update):
    w, q = np.moveaxis(weights, site, -1), len(weights)
    old, new = w[..., :, None], w[..., None, :]
    if isinstance(update, mc.HeatBath):
        matrix = new / w.sum(-1)[..., None, None] + 0 * old
    else:
        accepted = new / (old + new) if update.rule == "barker" else np.minimum(1, new / old)
        matrix = accepted * (1 - np.eye(q)) / (q if update.lazy else q - 1)
        matrix = np.linalg.matrix_power(matrix + np.eye(q) * (1 - matrix.sum(-1))[..., None], update.hits)
    return np.moveaxis(np.einsum("...i,...ij->...j", np.moveaxis(law, site, -1), matrix), -1, site)


def _swept(model, update, law):
    sites = range(np.prod(shape_of(model)))
    weights = boltzmann(model).reshape([colours_of(model)] * len(sites))
    law = law.reshape(weights.shape)
    for site in np.argsort(colouring(model._geometry), kind="stable") if update.order == "checkerboard" else sites:
        choices = sites if update.order == "random" else [site]
        law = np.mean([_visited(law, weights, each, update) for each in choices], 0)
    return law.ravel()


def _partitions(model, s):
    """Each way to cut one flat configuration into clusters, as every site's lowest companion, with its chance."""
    ising, chances = isinstance(model, mc.Ising), {tuple(range(len(s))): 1.0}
    for a, b, coupling in zip(*bonds(model), strict=True):
        if coupling * s[a] * s[b] > 0 if ising else s[a] == s[b]:
            shut, before = np.exp(-model.beta * abs(coupling) * (1 + ising)), chances
            chances = {labels: chance * shut for labels, chance in before.items()}
            for labels, chance in before.items():
                ends = labels[a], labels[b]
                merged = tuple(min(ends) if label in ends else label for label in labels)
                chances[merged] = chances.get(merged, 0) + chance * (1 - shut)
    return [(np.array(labels), chance) for labels, chance in chances.items()]


def _clustered(model, law, single):
    """One update of Swendsen and Wang, or a `single` one of Wolff's clusters."""
    states, q, new = all_states(model).reshape(len(law), -1), colours_of(model), np.zeros_like(law)
    for s, weight in zip(states[law > 0], law[law > 0], strict=True):
        for labels, chance in _partitions(model, s):
            if single:
                turns = np.array([turn * (labels == label) for label in labels for turn in range(1, q)])
            else:
                lowest, cluster = np.unique(labels, return_inverse=True)
                turns = np.indices([q] * len(lowest)).reshape(len(lowest), -1).T[:, cluster]
            moved = s * (1 - 2 * turns) if isinstance(model, mc.Ising) else (s + turns) % q
            np.add.at(new, state_numbers(model, moved), weight * chance / len(turns))
    return new


def _updated(model, update, law):
    if isinstance(update, mc.Mixture):
        return np.average([_updated(model, part, law) for part in update.updates], 0, update.weights)
    if isinstance(update, mc.Cycle):
        for part in update.updates:
            law = _updated(model, part, law)
        return law
    if isinstance(update, mc.Wolff):
        for _ in range(update.clusters):
            law = _clustered(model, law, single=True)
        return law
    return _clustered(model, law, single=False) if isinstance(update, mc.SwendsenWang) else _swept(model, update, law)


def update_law(model, update, start):
    """The exact distribution after one update."""
    law = np.zeros(colours_of(model) ** start.size)
    law[state_numbers(model, start[None])] = 1
    law = _updated(model, update, law)
    return np.where(law > 1e-14, law, 0)
