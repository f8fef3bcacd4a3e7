"""Periodic lattices: their bonds, and their division into sublattices that can be updated at once."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxmc.arguments import one_of, whole_number

# For each lattice, the offset of a site's neighbour in each bond direction, the axes first.
DIRECTIONS = {"square": ((1, 0), (0, 1))}


class Sublattice(NamedTuple):
    """Sites that share no bond."""

    sites: Any  # (n,): their places in the flattened lattice
    neighbours: Any  # (2 * directions, n): rows of the other sublattices, joined in order; forward ones first


@dataclass(frozen=True)
class Lattice:
    name: str
    shape: tuple[int, ...]

    @classmethod
    def checked(cls, name: Any, size: Any) -> "Lattice":
        dimension = len(DIRECTIONS[one_of("lattice", name, DIRECTIONS)][0])
        lengths = list(size) if isinstance(size, tuple | list) or np.ndim(size) == 1 else [size] * dimension
        if len(lengths) != dimension:
            raise ValueError(f"size must be one length or {dimension} lengths for a {name} lattice, not {size!r}")
        return cls(name, tuple(whole_number("size", length, 2) for length in lengths))

    @property
    def size(self) -> int | tuple[int, ...]:
        return self.shape[0] if len(set(self.shape)) == 1 else self.shape

    @property
    def sites(self) -> int:
        return math.prod(self.shape)

    @property
    def directions(self) -> tuple[tuple[int, ...], ...]:
        return DIRECTIONS[self.name]

    def forward(self, configuration: Array) -> list[Array]:
        """For each direction, the neighbour of every site of one plain configuration."""
        axes = range(len(self.shape))
        return [jnp.roll(configuration, [-step for step in offset], axes) for offset in self.directions]

    def bonds(self) -> NDArray[np.intp]:
        """(directions, sites): the site at the other end of each site's forward bonds."""
        site = np.arange(self.sites).reshape(self.shape)
        axes = tuple(range(len(self.shape)))
        return np.stack([np.roll(site, np.negative(offset), axes).ravel() for offset in self.directions])

    def colours(self) -> NDArray[np.intp]:
        """Each site's sublattice: the checkerboard, or three colours where a length is odd.

        Each ring is coloured 0, 1, 0, 1, ..., with 2 at the end of an odd one. Neighbours differ in one ring only,
        by 1 or 2, so they also differ in the sum modulo 3.
        """
        rings = [np.arange(length) % 2 for length in self.shape]
        odd = [ring for ring in rings if len(ring) % 2]
        for ring in odd:
            ring[-1] = 2
        total: NDArray[np.intp] = np.sum(np.meshgrid(*rings, indexing="ij"), axis=0).ravel()
        return total % (3 if odd else 2)


@lru_cache(maxsize=8)
def sublattices(lattice: Lattice) -> tuple[Sublattice, ...]:
    """The index tables of a sweep, in the order of updating."""
    colours, forward = lattice.colours(), lattice.bonds()
    around = np.concatenate([forward, np.argsort(forward, axis=1)])
    members = [np.flatnonzero(colours == colour) for colour in range(colours.max() + 1)]
    tables = []
    for own, sites in enumerate(members):
        others = np.concatenate(members[:own] + members[own + 1 :])
        row = np.zeros(lattice.sites, np.uint32)
        row[others] = np.arange(len(others))
        tables.append(Sublattice(sites.astype(np.uint32), row[around[:, sites]]))
    return tuple(tables)
