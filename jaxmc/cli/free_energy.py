"""`jaxmc anneal` and `jaxmc density-of-states`."""

from typing import Annotated, Any

import typer

import jaxmc
from jaxmc.cli import output
from jaxmc.cli.choices import DISORDER, lattice_from, one_update
from jaxmc.cli.dynamics import MOVES
from jaxmc.cli.options import CLUSTER, MODEL, RUNNING, Csv, Json, Lattice, Strict, Table, Text, among, option, taking
from jaxmc.cli.process import running
from jaxmc.cli.values import keywords_of, scan_of, values_of

COLD = 4.0  # β times a typical weight, at which low states are sought by default
PURE: Table = {name: text for name, text in MODEL.items() if name not in (*DISORDER, "fleas", "mean", "sigma")}
KEPT: Table = {name: RUNNING[name] for name in ("seed", "out", "checkpoint_every", "progress")}
COOLING: Table = {
    "chains": ("N", "In all 32 populations. [default: 4096]"),
    "betas": ("A:B:N", "A list or a range of steps. [default: placed by a pilot]"),
    "sweeps": ("N", "At each step. [default: 10]"),
    "resample": ("", "Population annealing, or else simulated annealing. [default: if a temperature is given]"),
    "time_limit": RUNNING["time_limit"],
    **KEPT,
}
WALKING: Table = {
    "chains": ("N", "Walkers. [default: 1024]"),
    "time_limit": ("SECONDS", "Stop after this long. [default: 60]"),
    "round_trips": ("X", "Stop sooner, once each walker has made so many."),
    **KEPT,
}


def _cooled(name: str, given: dict[str, Any], cut: bool) -> Any:
    """Build the model to anneal. Without a temperature it gets one at which it is frozen."""
    import numpy as np

    if cut and (name != "ising" or "graph" not in given or given.keys() & {"coupling", "field"}):
        raise ValueError("--cut takes the weights of --graph as they stand, for the Ising model without a field")
    given = given | ({"coupling": -1.0} if cut else {})
    if given.keys() & {"beta", "temperature"}:
        return lattice_from(name, given)
    weights = abs((model := lattice_from(name, given | {"beta": 1.0}))._graph.weights)
    return lattice_from(name, given | {"beta": COLD / np.median(weights[weights > 0])}) if weights.any() else model


@taking(PURE, MOVES, COOLING, CLUSTER)
def anneal(
    model: Lattice = "ising",
    cut: Annotated[
        bool, typer.Option("--cut", help="Take the weights as a Max-Cut problem, and give the cut.")
    ] = False,
    plot: Annotated[Text, option("plot", "FILE", "Draw the curves (.png, .pdf, .svg).")] = None,
    csv: Csv = None,
    json: Json = False,
    strict: Strict = False,
    **options: Any,
) -> None:
    """Cool a model, for its free energy or its lowest state.

    With --json it also gives the best state.

    \b
        jaxmc anneal ising --size 16 --beta 0.6 --plot cooling.png
        jaxmc anneal --graph G11.txt --cut
    """
    with running(options, strict) as leading:
        output.check_files(plot=plot, csv=csv, json=json, kept=[options["out"]])
        given = values_of(among(PURE, options))
        built, keywords = _cooled(model, given, cut), keywords_of(among(COOLING, options | {"betas": None}))
        keywords.setdefault("resample", not cut and bool(given.keys() & {"beta", "temperature"} or options["betas"]))
        betas = None if options["betas"] is None else scan_of("--betas", options["betas"])
        cooled = jaxmc.anneal(built, one_update(among(MOVES, options), built), betas=betas, **keywords)
    if leading:
        facts = {"cut": (built.size.weights.sum() - cooled.best_energy) / 2} if cut else {}
        warning = output.DOUBTED * cooled.resample
        output.report_study(cooled, json=json, csv=csv, plot=plot, warning=warning, facts=facts)
    output.leave(cooled, strict)


@taking(PURE, WALKING, CLUSTER)
def density_of_states(
    model: Lattice,
    plot: Annotated[Text, option("plot", "FILE", "Draw ln g and the energy's distribution (.png, .pdf, .svg).")] = None,
    csv: Csv = None,
    json: Json = False,
    strict: Strict = False,
    **options: Any,
) -> None:
    """Count a model's states at each energy.

    jaxmc reweight turns the file of --out into observables at any temperature, and finds a first-order transition.

    \b
        jaxmc density-of-states potts --size 12 --q 10 --out potts.nc
        jaxmc reweight potts.nc --beta 1.3:1.5:21
    """
    with running(options, strict) as leading:
        output.check_files(plot=plot, csv=csv, json=json, kept=[options["out"]])
        given = values_of(among(PURE, options))
        built = lattice_from(model, ({} if "temperature" in given else {"beta": 1.0}) | given)
        density = jaxmc.density_of_states(built, **keywords_of(among(WALKING, options)))
    if leading:
        output.report_study(density, json=json, csv=csv, plot=plot)
    output.leave(density, strict)
