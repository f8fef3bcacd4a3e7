"""The labels of clusters are SciPy's connected components."""

import jax
import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import jaxmc as mc
from jaxmc.geometry.graph import NO_BOND
from jaxmc.kernels.cluster import union_find


def scrambled_graph():
    """Return a graph of uneven degrees with some doubled bonds and lone sites, whose numbering follows no path."""
    edges = np.random.default_rng(1).integers(0, 90, (150, 2))
    edges = edges[edges[:, 0] != edges[:, 1]]
    return mc.Graph(np.concatenate([edges, edges[:10]]), sites=100)


@pytest.mark.parametrize("graph", [mc.Ising((12, 9), beta=1)._graph, scrambled_graph()], ids=["square", "scrambled"])
def test_each_cluster_is_named_by_its_lowest_site_and_counted_there(graph):
    neighbours, bonds = graph._adjacency
    chances = np.linspace(0, 1, 21)  # one for each chain
    is_open = np.random.default_rng(2).random((len(graph.edges), len(chances))) < chances
    opened = sum((is_open[own] & (own != NO_BOND)[:, None]) << slot for slot, own in enumerate(bonds))
    lowest, sizes = map(np.asarray, jax.jit(union_find.label)(opened.astype(np.uint32), neighbours.astype(np.uint32)))
    for chain, own in enumerate(is_open.T):
        matrix = coo_array((np.ones(own.sum()), tuple(graph.edges[own].T)), (graph.sites, graph.sites))
        labels = connected_components(matrix, directed=False)[1]
        expected = np.unique(labels, return_index=True)[1][labels]
        assert np.array_equal(lowest[:, chain], expected)
        assert np.array_equal(sizes[:, chain], np.bincount(expected, minlength=graph.sites))
