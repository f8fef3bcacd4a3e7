"""Sites and the bonds between them: a user's graph, or that of a lattice."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxmc.arguments import real_array, set_fields, whole_number
from jaxmc.geometry.edge_lists import MAX_SITES, read_edges

Indices = NDArray[np.intp]
NO_BOND = -1  # the number in the empty slots of a site that has fewer bonds than another
MAX_SLOTS = 2**27  # in a table of neighbours, whose every site has as many as the best connected one


class Adjacency(NamedTuple):
    """Some sites' bonds, as (slots, sites): those that leave each and then those that arrive, by their numbers."""

    neighbours: Indices  # the site at the other end; an empty slot holds the site itself
    bonds: Indices  # the number of the bond


class OnSites(NamedTuple):
    """What one sample of a disorder has put on the sites. `SampleGraph` describes the parts."""

    present: Any = None
    fields: Any = None
    signs: Any = None


def _checked_edges(edges: Any) -> Indices:
    listed = edges if hasattr(edges, "shape") or not hasattr(edges, "__iter__") else list(edges)
    array = real_array("edges", listed)
    if array.ndim != 2 or array.shape[1] != 2:
        raise ValueError(f"edges must be pairs of sites, not of shape {array.shape}: Graph.of takes a matrix")
    if array.dtype.kind == "b" or (array % 1).any() or array.min() < 0 or array.max() >= MAX_SITES:
        raise ValueError(f"edges must hold whole numbers from 0 to {MAX_SITES - 1:,}")
    if len(loops := np.flatnonzero(array[:, 0] == array[:, 1])):
        raise ValueError(f"edges[{loops[0]}] joins site {int(array[loops[0], 0])} to itself")
    return array.astype(np.intp)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Graph:
    """Any graph, which stands in place of a lattice model's `size`.

    Args:
        edges: Pairs of sites, which count from 0. A pair that is listed twice is two bonds.
        weights: A number for each edge, which multiplies the energy of its bond. By default 1.
        sites: Their number, if some beyond the highest in `edges` have no bond.
    """

    edges: Indices
    weights: NDArray[np.float64]
    sites: int

    def __init__(self, edges: Any, weights: Any = None, sites: int | None = None) -> None:
        pairs = _checked_edges(edges)
        factors = np.ones(len(pairs)) if weights is None else real_array("weights", weights).astype(float)
        if factors.shape != (len(pairs),):
            raise ValueError(f"weights must be one number for each of the {len(pairs):,} edges, not {factors.shape}")
        least = int(pairs.max()) + 1
        self._set(pairs, factors, least if sites is None else whole_number("sites", sites, least, MAX_SITES))

    def _set(self, edges: Indices, weights: NDArray[np.float64], sites: int) -> None:
        edges.flags.writeable = weights.flags.writeable = False
        set_fields(self, edges=edges, weights=weights, sites=sites)

    @classmethod
    def _unchecked(cls, edges: Indices, weights: Any, sites: int, colouring: Indices | None = None) -> "Graph":
        """Make the graph of a source that is known to be sound, and may know a colouring, such as a checkerboard."""
        graph = cls.__new__(cls)
        graph._set(np.array(edges), np.array(np.broadcast_to(weights, len(edges)), float), sites)
        if colouring is not None:
            set_fields(graph, _colouring=colouring)
        return graph

    @classmethod
    def read(cls, path: Any) -> "Graph":
        """Read a list of edges, each two sites and perhaps a weight, or a Gset file. Weights keep their signs."""
        return cls(*read_edges(path))

    @classmethod
    def of(cls, graph: Any) -> "Graph":
        """Convert a networkx graph, or a dense or sparse matrix of weights, which is symmetric or triangular.

        Nodes that are 0, 1, 2, ... keep their numbers, and any others are numbered in the graph's order.
        """
        if isinstance(graph, Graph):
            return graph
        if hasattr(graph, "is_directed"):
            if graph.is_directed():
                raise ValueError("graph is directed, and a bond has no direction: use its to_undirected()")
            nodes = list(graph.nodes)
            place = {node: i for i, node in enumerate(sorted(nodes) if set(nodes) == set(range(len(nodes))) else nodes)}
            bonds = list(graph.edges(data="weight", default=1.0))
            return cls([(place[a], place[b]) for a, b, _ in bonds], [weight for *_, weight in bonds], len(nodes))
        from scipy import sparse

        given = graph if sparse.issparse(graph) else real_array("graph", graph)
        if given.ndim != 2 or given.shape[0] != given.shape[1]:
            raise ValueError(f"graph must be a networkx graph or a square matrix, not of shape {given.shape}")
        matrix = sparse.csr_array(given, dtype=float)
        if len(loops := np.flatnonzero(matrix.diagonal())):
            raise ValueError(f"graph joins site {loops[0]} to itself: its diagonal must be 0")
        upper, lower = (sparse.csr_array(sparse.triu(each, 1)) for each in (matrix, matrix.T))
        if upper.count_nonzero() and lower.count_nonzero() and abs(upper - lower).max() > 1e-12 * abs(upper).max():
            raise ValueError("graph must be a symmetric matrix, or a triangular one")
        half = upper if upper.count_nonzero() else lower
        half.eliminate_zeros()
        half.sort_indices()
        pairs = half.tocoo()
        return cls(np.column_stack([pairs.row, pairs.col]), pairs.data, matrix.shape[0])

    @cached_property
    def _digest(self) -> str:
        parts = self.edges.astype("<i8"), self.weights.astype("<f8"), np.array(self.sites, "<i8")
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()

    @property
    def _on_sites(self) -> tuple[Any, ...]:
        """The `OnSites` of a `SampleGraph`. Any other graph has an empty tuple."""
        return ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Graph) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"Graph({self.sites} sites, {len(self.edges)} edges, {self._digest[:6]})"

    @cached_property
    def _degrees(self) -> Indices:
        return np.bincount(self.edges.ravel(), minlength=self.sites)

    @cached_property
    def _half_bonds(self) -> tuple[Indices, Indices]:
        """The places in `edges.T.ravel()` of all bonds' ends, site by site, and where each site's begin."""
        return np.argsort(self.edges.T, axis=None, kind="stable"), np.cumsum(self._degrees) - self._degrees

    def _around(self, sites: Indices) -> Adjacency:
        """Return the bonds of these sites, in as many slots as the best connected of them needs, and at least one."""
        (order, begins), degrees = self._half_bonds, self._degrees[sites]
        slot = np.arange(max(degrees.max(), 1))[:, None]
        if slot.size * len(sites) > MAX_SLOTS:
            raise ValueError(
                f"one of this graph's {self.sites:,} sites has {slot.size:,} bonds, which is too uneven for this "
                "update: use Metropolis() or HeatBath() in checkerboard order"
            )
        filled, ends = slot < degrees, order[np.minimum(begins[sites] + slot, len(order) - 1)]
        others = self.edges.T[::-1].ravel()[ends]
        return Adjacency(np.where(filled, others, sites), np.where(filled, ends % len(self.edges), NO_BOND))

    @cached_property
    def _adjacency(self) -> Adjacency:
        return self._around(np.arange(self.sites))

    def _neighbour_lists(self) -> list[list[int]]:
        order, begins = self._half_bonds
        others, bounds = self.edges.T[::-1].ravel()[order].tolist(), [*begins.tolist(), len(order)]
        return [others[begin:end] for begin, end in zip(bounds, bounds[1:], strict=False)]  # noqa: RUF007

    @cached_property
    def _colouring(self) -> Indices:
        """A colour for each site, such that no bond joins two of one colour. Those of one colour can move at once.

        Unless the source knows one, each site in turn takes the lowest colour that its neighbours have left free.
        """
        colours = [-1] * self.sites
        for site, neighbours in enumerate(self._neighbour_lists()):
            colours[site] = min(set(range(len(neighbours) + 1)) - {colours[other] for other in neighbours})
        return np.array(colours)

    def _is_connected(self) -> bool:
        from scipy import sparse

        matrix = sparse.coo_array((np.ones(len(self.edges)), tuple(self.edges.T)), (self.sites,) * 2)
        return bool(sparse.csgraph.connected_components(matrix)[0] == 1)

    @cached_property
    def _ground_signs(self) -> NDArray[np.int32] | None:
        """±1 for each site, alike across positive weights and unlike across negative ones; None if none are.

        In a graph with two copies of each site, one for each sign, frustration joins the copies.
        """
        from scipy import sparse

        (a, b), count = self.edges[self.weights != 0].T, self.sites
        turned = count * (self.weights[self.weights != 0] < 0)
        ends = np.concatenate([a, a + count]), np.concatenate([b + turned, b + count - turned])
        parts = sparse.csgraph.connected_components(sparse.coo_array((np.ones(2 * len(a)), ends), (2 * count,) * 2))[1]
        own, other = parts.reshape(2, -1)
        return None if (own == other).any() else np.where(own < other, 1, -1).astype(np.int32)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class SampleGraph(Graph):
    """The graph of one sample of a disorder, with what that has put on its sites.

    Attributes:
        present: Whether each site holds a spin, or None if all do.
        fields: The random field on each site, or None.
        signs: Those of the pure model's staggered order parameter, or None if it has none.
    """

    present: Any
    fields: Any
    signs: Any

    def __init__(self, edges: Any, weights: Any, sites: int, present: Any, fields: Any, signs: Any) -> None:
        super().__init__(edges, weights, sites)
        set_fields(self, present=present, fields=fields, signs=signs)

    @cached_property
    def _digest(self) -> str:
        plain = Graph._unchecked(self.edges, self.weights, self.sites)._digest.encode()
        parts = (b"" if part is None else np.asarray(part, "<f8").tobytes() for part in self._on_sites)
        return hashlib.sha256(b"/".join([plain, *parts])).hexdigest()

    @property
    def _on_sites(self) -> OnSites:
        return OnSites(self.present, self.fields, self.signs)
