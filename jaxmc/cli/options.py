"""Options that several commands share."""

from typing import Annotated, Any

import typer

from jaxmc.cli.values import option_name

Text = str | None


def option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(option_name(name), metavar=metavar, help=text, show_default=False)


Compare = Annotated[bool, typer.Option("--compare", help="Also give the errors by six methods, side by side.")]
Plot = Annotated[Text, option("plot", "FILE", "Draw trace, autocorrelation, binning and histogram (.png, .pdf, .svg).")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of the table.")]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with 3 if the result is unreliable.")]
