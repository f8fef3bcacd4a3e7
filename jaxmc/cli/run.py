"""`jaxmc run`."""

from typing import Annotated, Any

import typer

import jaxmc
from jaxmc.cli import output
from jaxmc.cli.choices import MODELS, UPDATES, model_from, update_from
from jaxmc.cli.values import given, option_name

Text = str | None


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(option_name(name), metavar=metavar, help=text, show_default=False)


def run(
    model: Annotated[str, typer.Argument(metavar="MODEL", help=f"One of {', '.join(MODELS)}.")],
    size: Annotated[Text, _option("size", "L", "ising, potts: a length, or two as 16x32.")] = None,
    beta: Annotated[Text, _option("beta", "X", "ising, potts: the inverse temperature, or 'critical'.")] = None,
    temperature: Annotated[Text, _option("temperature", "X", "ising, potts: instead of --beta.")] = None,
    lattice: Annotated[Text, _option("lattice", "NAME", "ising, potts: square.")] = None,
    coupling: Annotated[Text, _option("coupling", "J", "ising: one value, or two as 1x0.5. [default: 1]")] = None,
    field: Annotated[Text, _option("field", "H", "ising: the magnetic field. [default: 0]")] = None,
    q: Annotated[Text, _option("q", "N", "potts: the number of colours.")] = None,
    fleas: Annotated[Text, _option("fleas", "N", "fleas: how many. [default: 50]")] = None,
    mean: Annotated[Text, _option("mean", "X", "gaussian: its mean. [default: 0]")] = None,
    sigma: Annotated[Text, _option("sigma", "X", "gaussian: its standard deviation. [default: 1]")] = None,
    update: Annotated[Text, _option("update", "NAME", f"{', '.join(UPDATES)}. [default: the model's]")] = None,
    half_width: Annotated[Text, _option("half_width", "X", "random-walk: of the proposal. [default: 3 sigma]")] = None,
    order: Annotated[Text, _option("order", "NAME", "metropolis, heat-bath: checkerboard.")] = None,
    hits: Annotated[Text, _option("hits", "N", "metropolis: attempts on each spin. [default: 1]")] = None,
    lazy: Annotated[bool, typer.Option("--lazy", help="metropolis: also propose the current state.")] = False,
    rule: Annotated[Text, _option("rule", "NAME", "metropolis, random-walk: metropolis or barker.")] = None,
    chains: Annotated[Text, _option("chains", "N", "Independent chains. [default: 1024]")] = None,
    steps: Annotated[Text, _option("steps", "N", "Measurements on each chain. [default: 1000]")] = None,
    warmup: Annotated[Text, _option("warmup", "N|auto", "Updates before measuring. [default: auto]")] = None,
    thin: Annotated[Text, _option("thin", "N", "Updates for each measurement. [default: 1]")] = None,
    seed: Annotated[Text, _option("seed", "N", "[default: a fresh one, which is printed]")] = None,
    start: Annotated[Text, _option("start", "NAME", "ordered, random or both; or the first n or x.")] = None,
    progress: Annotated[bool | None, typer.Option(help="A progress bar. [default: on a terminal]")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON instead of the table.")] = False,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 3 if the result is unreliable.")] = False,
) -> None:
    """Simulate a model, and print its observables with their errors.

    Counts may be written as 1e6. Ctrl-C prints what has been measured so far. For example:

    \b
        jaxmc run ising --size 32 --beta critical --chains 4096 --steps 2000
        jaxmc run gaussian --half-width 1 --json
    """
    spins = given(size=size, beta=beta, temperature=temperature, lattice=lattice, coupling=coupling, field=field, q=q)
    moves = given(half_width=half_width, order=order, hits=hits, lazy=lazy, rule=rule)
    running = given(chains=chains, steps=steps, warmup=warmup, thin=thin, seed=seed, start=start)
    with output.plain_errors():
        chosen = model_from(model, spins | given(fleas=fleas, mean=mean, sigma=sigma))
        result = jaxmc.simulate(chosen, update_from(update, moves, chosen), progress=progress, **running)
    output.report(result, json=json, strict=strict)
