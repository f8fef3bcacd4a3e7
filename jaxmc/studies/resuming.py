"""Checks that a study can go on from the file of `out`. Each raises `ValueError` if it cannot."""

from collections.abc import Iterable, Sequence

from jaxmc.engine.driver import refusal
from jaxmc.engine.options import Options
from jaxmc.engine.point import Point


def check_seed(held: int, options: Options) -> None:
    """Refuse a call that gives another seed than the file's."""
    if options.seed not in (None, held):
        raise refusal(options.out, f"a run with seed {held}, not {options.seed}")


def check_lengths(held: Iterable[int], wanted: Sequence[int] | None, options: Options) -> None:
    """Refuse a call whose sizes leave out one of the file's. With None the study chooses them, and keeps all."""
    if wanted and (dropped := [length for length in held if length not in wanted]):
        holding = f"the size {dropped[0]}, which this run leaves out; a run may add sizes, but not drop any"
        raise refusal(options.out, holding)


def check_functions(held: list[str], point: Point) -> None:
    """Refuse a point whose user's functions have other fingerprints than those in the file."""
    if point.identity["functions"] != held:
        holding = "a run whose functions were not these, or were traced by another version of JAX"
        raise refusal(point.options.out, holding)
