"""Periodic lattices. Each is a unit cell in `CELLS`, from which its bonds and neighbours follow."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxmc.arguments import one_of, whole_number

Indices = NDArray[np.intp]


class Bond(NamedTuple):
    """From site `first` of each cell to site `second` of the cell at `offset`, whose entries are -1, 0 or 1."""

    direction: int  # bonds of one direction share a coupling
    offset: tuple[int, ...]
    first: int = 0
    second: int = 0


class Cell(NamedTuple):
    """Each of its sites must have as many bonds in each direction as the others."""

    bonds: tuple[Bond, ...]
    spacing: float = 1.0  # between the layers of cells that the first axis counts, in bond lengths
    heights: tuple[float, ...] = (0.0,)  # of each site above its layer, in spacings


CELLS = {
    "chain": Cell((Bond(0, (1,)),)),
    "square": Cell((Bond(0, (1, 0)), Bond(1, (0, 1)))),
    "triangular": Cell((Bond(0, (1, 0)), Bond(1, (0, 1)), Bond(2, (1, -1))), math.sqrt(3) / 2),
    "honeycomb": Cell((Bond(0, (1, 0), 1, 0), Bond(1, (0, 1), 1, 0), Bond(2, (0, 0), 1, 0)), 1.5, (0.0, 1 / 3)),
    "cubic": Cell((Bond(0, (1, 0, 0)), Bond(1, (0, 1, 0)), Bond(2, (0, 0, 1)))),
}


@dataclass(frozen=True)
class Lattice:
    name: str
    lengths: tuple[int, ...]  # in cells

    @classmethod
    def checked(cls, name: Any, size: Any) -> "Lattice":
        dimension = len(CELLS[one_of("lattice", name, CELLS)].bonds[0].offset)
        lengths = list(size) if isinstance(size, tuple | list) or np.ndim(size) == 1 else [size] * dimension
        if len(lengths) != dimension:
            several = f" or {dimension} lengths" if dimension > 1 else ""
            raise ValueError(f"size must be one length{several} for a {name} lattice, not {size!r}")
        return cls(name, tuple(whole_number("size", length, 2) for length in lengths))

    @property
    def cell(self) -> Cell:
        return CELLS[self.name]

    @property
    def basis(self) -> int:
        return len(self.cell.heights)

    @property
    def size(self) -> int | tuple[int, ...]:
        return self.lengths[0] if len(set(self.lengths)) == 1 else self.lengths

    @property
    def shape(self) -> tuple[int, ...]:
        """Of a configuration. Where a cell has several sites, they are a last axis."""
        return (*self.lengths, self.basis) if self.basis > 1 else self.lengths

    @property
    def sites(self) -> int:
        return math.prod(self.shape)

    @property
    def directions(self) -> range:
        return range(1 + max(bond.direction for bond in self.cell.bonds))

    def _links(self, site: int) -> list[tuple[int, bool]]:
        """The bonds of the cell at one of its sites, by number, and whether each leads away from it.

        The directions take turns, so that they come in the same order at every site.
        """
        bonds = list(enumerate(self.cell.bonds))
        away = [(n, True) for n, bond in bonds if bond.first == site]
        links = away + [(n, False) for n, bond in bonds if bond.second == site]
        directions = [self.cell.bonds[number].direction for number, _ in links]
        turns = [(directions[:i].count(direction), direction) for i, direction in enumerate(directions)]
        return [link for _, link in sorted(zip(turns, links, strict=True))]

    @property
    def slots(self) -> tuple[int, ...]:
        """The direction of each of a site's neighbours, in the order of `neighbours`."""
        return tuple(self.cell.bonds[number].direction for number, _ in self._links(0))

    def leads_away(self, slot: int) -> bool:
        """Whether the first site of a cell is the first end of its bond in that slot."""
        return self._links(0)[slot][1]

    def bond_count(self, directions: tuple[int, ...]) -> int:
        return math.prod(self.lengths) * sum(bond.direction in directions for bond in self.cell.bonds)

    def ends(self, configuration: Any, directions: Any) -> list[tuple[Any, Any]]:
        """The spins at the two ends of the bonds in these directions, for one plain configuration."""
        roll: Any = np.roll if isinstance(configuration, np.ndarray) else jnp.roll
        cells, axes = configuration.reshape(*self.lengths, self.basis), tuple(range(len(self.lengths)))
        return [
            (cells[..., bond.first], roll(cells[..., bond.second], [-step for step in bond.offset], axes))
            for bond in self.cell.bonds
            if bond.direction in directions
        ]

    def bonds(self) -> Indices:
        """(bonds of a cell, 2, cells): the sites at the ends of every bond, by their place in the flat lattice."""
        return np.array(self.ends(np.arange(self.sites), self.directions)).reshape(len(self.cell.bonds), 2, -1)

    def neighbours(self) -> tuple[Indices, Indices]:
        """Both (slots, sites): each site's neighbours, and the number of the bond to each."""
        bonds = self.bonds()
        cells = bonds.shape[-1]
        others, numbers = np.empty((2, len(self.slots), self.sites), np.intp)
        for site in range(self.basis):
            for slot, (number, away) in enumerate(self._links(site)):
                own, other = bonds[number] if away else bonds[number, ::-1]
                others[slot, own], numbers[slot, own] = other, number * cells + np.arange(cells)
        return others, numbers

    def alternation(self, unlike: dict[int, bool]) -> tuple[int, ...] | None:
        """The axes of `shape` along which spins must alternate to be unlike or like across each of these directions.

        None if there is no such configuration.
        """
        axes = [axis for axis, length in enumerate(self.lengths) if length % 2 == 0]
        axes += [len(self.lengths)] * (self.basis > 1)
        for chosen in (each for count in range(len(axes) + 1) for each in itertools.combinations(axes, count)):
            if all(
                sum((*bond.offset, bond.second - bond.first)[axis] for axis in chosen) % 2 == unlike[bond.direction]
                for bond in self.cell.bonds
                if bond.direction in unlike
            ):
                return chosen
        return None


def _colourings(lattice: Lattice, bonds: Indices) -> Iterator[Indices]:
    """Candidates, from the fewest colours up. The last is always proper.

    Each ring of the torus is labelled 0, 1, 0, 1, ..., with 2 at the end of an odd one. Neighbours then differ in
    some label or in their place in the cell, so those few classes can be coloured one by one.
    """
    *coordinates, place = np.indices((*lattice.lengths, lattice.basis)).reshape(-1, lattice.sites)
    rings = [np.where(x + 1 == n, 1 + n % 2, x % 2) for x, n in zip(coordinates, lattice.lengths, strict=True)]
    yield place
    yield from (np.sum(rings, 0) % count for count in (2, 3))
    yield (coordinates[0] - np.sum(coordinates[1:], 0)) % 3
    classes = np.ravel_multi_index((*rings, place), (*[3] * len(rings), lattice.basis))
    touching = np.zeros((classes.max() + 1,) * 2, bool)
    touching[classes[bonds], classes[bonds[:, ::-1]]] = True
    colours = np.full(len(touching), -1)
    for each in np.unique(classes):
        colours[each] = min(set(range(len(colours))) - set(colours[touching[each]]))
    yield colours[classes]


@lru_cache(maxsize=8)
def colouring(lattice: Lattice) -> Indices:
    """Each site's sublattice, such that no bond lies within one: the checkerboard, or more colours if need be."""
    bonds = lattice.bonds()
    return next(each for each in _colourings(lattice, bonds) if (each[bonds[:, 0]] != each[bonds[:, 1]]).all())
