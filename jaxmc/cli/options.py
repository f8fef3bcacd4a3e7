"""Options that several commands share."""

import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import typer

from jaxmc.cli.choices import ANY_MODEL, LATTICES, UPDATES
from jaxmc.cli.own_models import OWN
from jaxmc.cli.values import option_name

OWN_FIELDS = "own_fields"  # the key of the options that only a user's model has: a dict, or texts NAME=VALUE
Text = str | None
Command = Callable[..., None]


def option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(option_name(name), metavar=metavar, help=text, show_default=False)


AnyModel = Annotated[str, typer.Argument(metavar="MODEL", help=f"{ANY_MODEL}.")]
Lattice = Annotated[str, typer.Argument(metavar="MODEL", help=f"One of {', '.join(LATTICES)}; or FILE.py:CLASS.")]
Compare = Annotated[bool, typer.Option("--compare", help="Also give the errors by six methods, side by side.")]
Plot = Annotated[Text, option("plot", "FILE", "Draw trace, autocorrelation, binning and histogram (.png, .pdf, .svg).")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of the table.")]
Csv = Annotated[Text, option("csv", "FILE", "Also write the estimates as CSV; - prints that instead of the table.")]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with 3 if the result is unreliable.")]

# Each is the placeholder and the help of an option. A switch has no placeholder, and can be turned off with --no-.
Table = Mapping[str, tuple[str, str]]
MODEL: Table = {
    "size": ("L", "Lattices: a length, or one for each axis as 16x32."),
    "graph": ("FILE", "Instead of --size: a list of edges, or a Gset file."),
    "lattice": ("NAME", "chain, square, triangular, honeycomb, cubic. [default: square]"),
    "boundary": ("NAME", "periodic, open, antiperiodic (ising); or one for each axis as periodicxopen."),
    "q": ("N", "potts: the number of colours."),
    "coupling": ("J", "ising: J, or one for each direction as 1x0.5. [default: 1]"),
    "coupling2": ("J", "ising: between next-nearest neighbours. [default: 0]"),
    "field": ("H", "ising: the magnetic field. [default: 0]"),
    "crystal_field": ("X", "blume-capel: the energy of a spin that is not 0. [default: 0]"),
    "mass2": ("X", "phi4: the squared mass, or 'critical'."),
    "quartic": ("X", "phi4: the coupling."),
    "bonds": ("NAME", "Lattices: random bonds, bimodal or gaussian."),
    "p": ("X", "With --bonds bimodal: the chance of +1. [default: 0.5]"),
    "vacancies": ("X", "Lattices: the share of empty sites."),
    "random_field": ("X", "Lattices: the width of a Gaussian random field."),
    "beta": ("X", "Lattices: the inverse temperature, or 'critical'."),
    "temperature": ("X", "Lattices: instead of --beta."),
    "fleas": ("N", "fleas: how many. [default: 50]"),
    "mean": ("X", "gaussian: its mean. [default: 0]"),
    "sigma": ("X", "gaussian: its standard deviation. [default: 1]"),
}
UPDATE: Table = {
    "update": ("NAME", f"{', '.join(UPDATES)}; or several in turn, as wolff+metropolis. [default: the model's]"),
    "half_width": ("X", "random-walk, metropolis: of a continuous proposal. [default: 3 sigma, or tuned]"),
    "order": ("NAME", "metropolis, heat-bath: checkerboard, sequential, random."),
    "hits": ("N", "metropolis: attempts on each spin. [default: 1]"),
    "lazy": ("", "metropolis: also propose the current state."),
    "rule": ("NAME", "metropolis, random-walk: metropolis or barker."),
    "clusters": ("N", "wolff: in one update. [default: to flip N spins]"),
    "step_size": ("X", "langevin, hmc: of one step or leap. [default for hmc: tuned]"),
    "leaps": ("N", "hmc: in one trajectory. [default: tuned]"),
    "adjusted": ("", "langevin, hmc: accept or reject. [default: on]"),
}
RUNNING: Table = {
    "correlations": ("", "Lattices: G(r) and its length."),
    "chains": ("N", "Independent chains. [default: 1024]"),
    "steps": ("N", "Measurements on each chain; with a target or a time limit, the most. [default: 1000]"),
    "warmup": ("N|auto", "Updates before measuring. [default: auto]"),
    "thin": ("N", "Updates for each measurement. [default: 1]"),
    "seed": ("N", "[default: that of --out, or a fresh one, which is printed]"),
    "start": ("NAME", "ordered, random, both or exact (ising); a magnetisation; or the first n or x."),
    "independence": ("NAME", "full, or pairwise, which is faster for packed spins. [default: full]"),
    "record": ("A,B", "Keep these series: for --out, --json, --compare and --plot."),
    "target_error": ("A=X,B=Y", "Run until these observables have these errors."),
    "time_limit": ("SECONDS", "Stop after this long."),
    "out": ("FILE", "A netCDF result file to keep up. The same command again goes on from it."),
    "checkpoint_every": ("SECONDS", "Between two writes of --out. [default: 60]"),
    "progress": ("", "A progress bar. [default: on a terminal]"),
}
CLUSTER: Table = {
    "coordinator": ("HOST:PORT", "Where process 0 listens, without authentication. Use a private network."),
    "processes": ("N", "How many share the chains."),
    "process_id": ("N", "This one's number, from 0."),
}


def taking(*tables: Table) -> Callable[[Command], Command]:
    """Give a command the options of these tables, as its `**options`. Those that are not set are None."""

    def annotation(name: str, metavar: str, text: str) -> Any:
        if metavar:
            return Annotated[Text, option(name, metavar, text)]
        return Annotated[bool | None, typer.Option(help=text, show_default=False)]

    def decorate(command: Command) -> Command:
        first, *own, _ = inspect.signature(command).parameters.values()
        added = {name: annotation(name, *entry) for table in tables for name, entry in table.items()}
        if "lattice" in added:
            added[OWN_FIELDS] = Annotated[list[str] | None, typer.Option(OWN, hidden=True)]
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        listed = [inspect.Parameter(name, kind, default=None, annotation=added[name]) for name in added]
        vars(command)["__signature__"] = inspect.Signature([first, *listed, *own])
        command.__annotations__ |= added
        return command

    return decorate


def among(table: Table, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that belong to this table and are set, in its order. A model's come with a user's fields."""
    own = options.get(OWN_FIELDS) or {} if "lattice" in table else {}
    own = own if isinstance(own, dict) else dict(each.partition("=")[::2] for each in own)
    return {name: options[name] for name in table if options.get(name) is not None} | own
