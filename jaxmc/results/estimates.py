"""Estimates by name."""

from collections.abc import Iterator, Mapping

from jaxmc.arguments import listing
from jaxmc.stats import Estimate


class Estimates(Mapping[str, Estimate]):
    """Its `KeyError` lists the names that there are."""

    _estimates: Mapping[str, Estimate]

    def _missing(self, name: str) -> str:
        return f"there is no observable {name!r}, only {listing(name, self._estimates)}"

    def __getitem__(self, name: str) -> Estimate:
        if name not in self._estimates:
            raise KeyError(self._missing(name))
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)
