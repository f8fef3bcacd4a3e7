"""`jaxmc run`."""

from typing import Annotated, Any

import typer

import jaxmc
from jaxmc.cli import output
from jaxmc.cli.choices import MAIN_OBSERVABLES, MODELS, model_from, update_from
from jaxmc.cli.options import CLUSTER, MODEL, RUNNING, UPDATE, Compare, Csv, Json, Plot, Strict, among, taking
from jaxmc.cli.process import running
from jaxmc.cli.values import keywords_of, option_name, values_of


def _refuse_many_points(model: str, options: dict[str, Any]) -> None:
    if model.endswith(".toml"):
        raise ValueError(f"a study file is for jaxmc sweep: try jaxmc sweep {model}")
    for name, value in among({**MODEL, **UPDATE}, options).items():
        if isinstance(value, str) and ("," in value or ":" in value):
            raise ValueError(f"{option_name(name)} takes one value, not {value!r}: jaxmc sweep takes lists and ranges")


@taking(MODEL, UPDATE, RUNNING, CLUSTER)
def run(
    model: Annotated[str, typer.Argument(metavar="MODEL", help=f"One of {', '.join(MODELS)}.")],
    compare: Compare = False,
    plot: Plot = None,
    csv: Csv = None,
    json: Json = False,
    strict: Strict = False,
    **options: Any,
) -> None:
    """Simulate a model, and print its observables with their errors.

    Counts may be written as 1e6. Ctrl-C prints what has been measured so far. For example:

    \b
        jaxmc run ising --size 32 --beta critical --chains 4096 --steps 2000
        jaxmc run gaussian --half-width 1 --json
    """
    with running(options) as leading:
        _refuse_many_points(model, options)
        output.check_files(plot=plot, csv=csv, json=json, kept=[options["out"]])
        chosen, moves = model_from(model, values_of(among(MODEL, options))), values_of(among(UPDATE, options))
        keywords = keywords_of(among(RUNNING, options))
        names = keywords.pop("record", [])
        recorded = names or ([MAIN_OBSERVABLES[model]] if compare or plot else [])
        update = update_from(moves.pop("update", None), moves, chosen)
        result = jaxmc.simulate(chosen, update, record=recorded, **keywords)
    if leading:
        output.report(result, json=json, compare=compare, plot=plot, csv=csv, series=names)
    output.leave(result, strict)
