"""`jaxmc run`."""

from typing import Any

import jaxmc
from jaxmc.cli import output
from jaxmc.cli.choices import main_observable, model_from, one_update
from jaxmc.cli.options import (
    CLUSTER,
    MODEL,
    RUNNING,
    UPDATE,
    AnyModel,
    Compare,
    Csv,
    Json,
    Plot,
    Strict,
    Table,
    among,
    taking,
)
from jaxmc.cli.process import running
from jaxmc.cli.values import keywords_of, option_name, values_of

TEMPERING: Table = {
    "tempering": ("", "Give each chain a ladder of hotter ones."),
    "hottest": ("X", "Temper from this share of beta. [default: chosen from the model]"),
}


def _refuse_many_points(model: str, options: dict[str, Any]) -> None:
    if model.endswith(".toml"):
        raise ValueError(f"a study file is for jaxmc sweep: try jaxmc sweep {model}")
    for name, value in among({**MODEL, **UPDATE}, options).items():
        if name != "graph" and isinstance(value, str) and ("," in value or ":" in value):
            raise ValueError(f"{option_name(name)} takes one value, not {value!r}: jaxmc sweep takes lists and ranges")


@taking(MODEL, UPDATE, TEMPERING, RUNNING, CLUSTER)
def run(
    model: AnyModel,
    compare: Compare = False,
    plot: Plot = None,
    csv: Csv = None,
    json: Json = False,
    strict: Strict = False,
    **options: Any,
) -> None:
    """Simulate a model, and print its means and errors.

    Counts may be written as 1e6. Ctrl-C prints what has been measured so far. For example:

    \b
        jaxmc run ising --size 32 --beta critical --chains 4096 --steps 2000
        jaxmc run gaussian --half-width 1 --json
    """
    with running(options, strict) as leading:
        _refuse_many_points(model, options)
        output.check_files(plot=plot, csv=csv, json=json, kept=[options["out"]])
        built_model = model_from(model, values_of(among(MODEL, options)))
        keywords = keywords_of(among({**TEMPERING, **RUNNING}, options))
        if "hottest" in keywords:
            keywords["tempering"] = keywords.pop("hottest")
        names = keywords.pop("record", [])
        recorded = names or ([main_observable(model, built_model)] if compare or plot else [])
        update = one_update(among(UPDATE, options), built_model)
        result = jaxmc.simulate(built_model, update, record=recorded, **keywords)
    if leading:
        output.report(result, json=json, compare=compare, plot=plot, csv=csv, series=names)
    output.leave(result, strict)
