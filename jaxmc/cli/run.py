"""`jaxmc run`."""

from typing import Annotated

import typer

import jaxmc
from jaxmc.cli import output
from jaxmc.cli.choices import MAIN_OBSERVABLES, MODELS, UPDATES, model_from, update_from
from jaxmc.cli.options import Compare, Json, Plot, Strict, Text, option
from jaxmc.cli.values import given


def run(
    model: Annotated[str, typer.Argument(metavar="MODEL", help=f"One of {', '.join(MODELS)}.")],
    size: Annotated[Text, option("size", "L", "ising, potts: a length, or one for each axis as 16x32.")] = None,
    beta: Annotated[Text, option("beta", "X", "ising, potts: the inverse temperature, or 'critical'.")] = None,
    temperature: Annotated[Text, option("temperature", "X", "ising, potts: instead of --beta.")] = None,
    lattice: Annotated[
        Text, option("lattice", "NAME", "chain, square, triangular, honeycomb, cubic. [default: square]")
    ] = None,
    coupling: Annotated[
        Text, option("coupling", "J", "ising: J, or one for each direction as 1x0.5. [default: 1]")
    ] = None,
    field: Annotated[Text, option("field", "H", "ising: the magnetic field. [default: 0]")] = None,
    q: Annotated[Text, option("q", "N", "potts: the number of colours.")] = None,
    fleas: Annotated[Text, option("fleas", "N", "fleas: how many. [default: 50]")] = None,
    mean: Annotated[Text, option("mean", "X", "gaussian: its mean. [default: 0]")] = None,
    sigma: Annotated[Text, option("sigma", "X", "gaussian: its standard deviation. [default: 1]")] = None,
    update: Annotated[Text, option("update", "NAME", f"{', '.join(UPDATES)}. [default: the model's]")] = None,
    half_width: Annotated[Text, option("half_width", "X", "random-walk: of the proposal. [default: 3 sigma]")] = None,
    order: Annotated[Text, option("order", "NAME", "metropolis, heat-bath: checkerboard, sequential, random.")] = None,
    hits: Annotated[Text, option("hits", "N", "metropolis: attempts on each spin. [default: 1]")] = None,
    lazy: Annotated[bool, typer.Option("--lazy", help="metropolis: also propose the current state.")] = False,
    rule: Annotated[Text, option("rule", "NAME", "metropolis, random-walk: metropolis or barker.")] = None,
    clusters: Annotated[Text, option("clusters", "N", "wolff: in one update. [default: to flip N spins]")] = None,
    step_size: Annotated[Text, option("step_size", "X", "langevin, hmc: of one step or leap.")] = None,
    leaps: Annotated[Text, option("leaps", "N", "hmc: in one trajectory.")] = None,
    adjusted: Annotated[bool | None, typer.Option(help="langevin, hmc: accept or reject. [default: on]")] = None,
    correlations: Annotated[bool, typer.Option("--correlations", help="ising, potts: G(r) and its length.")] = False,
    chains: Annotated[Text, option("chains", "N", "Independent chains. [default: 1024]")] = None,
    steps: Annotated[Text, option("steps", "N", "Measurements on each chain. [default: 1000]")] = None,
    warmup: Annotated[Text, option("warmup", "N|auto", "Updates before measuring. [default: auto]")] = None,
    thin: Annotated[Text, option("thin", "N", "Updates for each measurement. [default: 1]")] = None,
    seed: Annotated[Text, option("seed", "N", "[default: a fresh one, which is printed]")] = None,
    start: Annotated[Text, option("start", "NAME", "ordered, random or both; or the first n or x.")] = None,
    progress: Annotated[bool | None, typer.Option(help="A progress bar. [default: on a terminal]")] = None,
    record: Annotated[Text, option("record", "A,B", "Keep these series: for --compare, --plot and --json.")] = None,
    compare: Compare = False,
    plot: Plot = None,
    json: Json = False,
    strict: Strict = False,
) -> None:
    """Simulate a model, and print its observables with their errors.

    Counts may be written as 1e6. Ctrl-C prints what has been measured so far. For example:

    \b
        jaxmc run ising --size 32 --beta critical --chains 4096 --steps 2000
        jaxmc run gaussian --half-width 1 --json
    """
    spins = given(size=size, beta=beta, temperature=temperature, lattice=lattice, coupling=coupling, field=field, q=q)
    moves = given(half_width=half_width, order=order, hits=hits, lazy=lazy, rule=rule, clusters=clusters)
    moves |= given(step_size=step_size, leaps=leaps) | ({} if adjusted is None else {"adjusted": adjusted})
    running = given(
        chains=chains, steps=steps, warmup=warmup, thin=thin, seed=seed, start=start, correlations=correlations
    )
    names = [name.strip() for name in record.split(",")] if record else []
    with output.plain_errors("interrupted before anything was measured"):
        output.check_plot(plot)
        chosen = model_from(model, spins | given(fleas=fleas, mean=mean, sigma=sigma))
        recorded = names or ([MAIN_OBSERVABLES[model]] if compare or plot else [])
        result = jaxmc.simulate(
            chosen, update_from(update, moves, chosen), record=recorded, progress=progress, **running
        )
    output.report(result, json=json, strict=strict, compare=compare, plot=plot, series=names)
