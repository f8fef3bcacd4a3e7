"""`jaxmc critical`."""

import time
from typing import Annotated, Any

import jaxmc
from jaxmc.cli import output
from jaxmc.cli.choices import lattice_from, one_update
from jaxmc.cli.dynamics import EXPONENT, MOVES, TEMPLATE, timed_keywords
from jaxmc.cli.options import CLUSTER, Csv, Json, Lattice, Strict, Table, Text, among, option, taking
from jaxmc.cli.process import running
from jaxmc.cli.values import option_name, value_of, values_of

SHAPE: Table = {name: text for name, text in TEMPLATE.items() if name not in ("beta", "temperature")}
RANGE: Table = {
    "beta": ("A:B", "The range to search. [default: a wide one around the estimate of mean-field theory]"),
    "temperature": ("A:B", "Instead of --beta."),
}
UPDATES: Table = {**MOVES, "update": ("NAME", MOVES["update"][1].replace("the model's", "the faster at each size"))}
STUDY: Table = {name: EXPONENT[name] for name in ("size", "time_limit", "seed", "out", "checkpoint_every", "progress")}


def _searched(options: dict[str, Any]) -> tuple[float, float] | None:
    """Return the range of β that `--beta` or `--temperature` gives."""
    from jaxmc.arguments import real_number

    if not (given := [name for name in RANGE if options[name] is not None]):
        return None
    if len(given) > 1:
        raise ValueError("give one of --beta and --temperature, not both")
    flag, text = option_name(given[0]), options[given[0]]
    if len(ends := text.replace(",", ":").split(":")) != 2:
        raise ValueError(f"{flag} must be the two ends of a range to search, such as 0.1:1, not {text!r}")
    low, high = (real_number(flag, value_of(end), positive=given != ["beta"]) for end in ends)
    return (low, high) if given == ["beta"] else (1 / high, 1 / low)


@taking(SHAPE, RANGE, UPDATES, STUDY, CLUSTER)
def critical(
    model: Lattice,
    plot: Annotated[Text, option("plot", "FILE", "Draw the crossing and the collapses (.png, .pdf, .svg).")] = None,
    csv: Csv = None,
    json: Json = False,
    strict: Strict = False,
    **options: Any,
) -> None:
    """Find a model's critical point and its static exponents.

    It says so if the transition is of first order, or if there is none. With --out, the same command again adds its
    time to the file's, and jaxmc z takes that file.

    \b
        jaxmc critical ising --beta 0.1:1 --time-limit 60 --plot ising.png
        jaxmc critical blume-capel --crystal-field 0.5 --time-limit 600 --out critical.nc
    """
    began = time.monotonic()
    with running(options, strict) as leading:
        output.check_files(plot=plot, csv=csv, json=json, kept=[options["out"]])
        template = lattice_from(model, {"size": 12, "beta": 1.0} | values_of(among(SHAPE, options)))
        update = one_update(among(UPDATES, options), template)
        point = jaxmc.critical_point(template, update, beta=_searched(options), **timed_keywords(STUDY, options, began))
    if leading:
        output.report_study(point, json=json, csv=csv, plot=plot)
    output.leave(point, strict)
