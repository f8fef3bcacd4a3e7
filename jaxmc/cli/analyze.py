"""`jaxmc analyze`."""

from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from typing import Annotated, Any

import typer

import jaxmc
from jaxmc.cli import output
from jaxmc.cli.options import Compare, Json, Plot, Strict, Text, option
from jaxmc.cli.values import given


def _tables(files: list[str]) -> list[Any]:
    """Reading needs no JAX and mostly lets go of the interpreter, so JAX loads meanwhile."""
    from jaxmc.io.files import read_file

    with ThreadPoolExecutor(1) as pool:
        pool.submit(import_module, "jax")
        return [read_file(file) for file in files]


def analyze(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="One for each chain; - is standard input.")],
    columns: Annotated[list[str] | None, option("columns", "A,B", "The observables. [default: all]")] = None,
    discard: Annotated[Text, option("discard", "N|auto", "Rows to drop from each chain's start. [default: 0]")] = None,
    weights: Annotated[Text, option("weights", "NAME", "A column of weights or multiplicities.")] = None,
    compare: Compare = False,
    plot: Plot = None,
    json: Json = False,
    strict: Strict = False,
) -> None:
    """Estimate the mean of every column of a table, with its error.

    It reads text in any usual form, also gzipped or inside a log, .npy, .npz, and the JSON of jaxmc run --record.

    \b
        jaxmc analyze COLVAR --columns p.x,p.y --discard auto --plot sheet.png
        jaxmc analyze chain1.csv chain2.csv --compare
    """
    with output.plain_errors():
        output.check_files(plot=plot)
        result = jaxmc.analyze(_tables(files), columns=columns, weights=weights, **given(discard=discard))
    output.report(result, json=json, compare=compare, plot=plot)
    output.leave(result, strict)
