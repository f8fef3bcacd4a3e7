"""The one place where a model and an update become a kernel."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmc.models import Density, Ehrenfest, Gaussian, Ising, Model, Potts
from jaxmc.models.blueprint import Blueprint
from jaxmc.models.spins import SpinModel
from jaxmc.parameters import identity
from jaxmc.rng import MAX_INDEX, run_key
from jaxmc.tracing import traced
from jaxmc.updates.adapter import lift
from jaxmc.updates.fleas import DirectKernel, HopKernel
from jaxmc.updates.kernel import Kernel
from jaxmc.updates.local_potts import potts_heat_bath, potts_metropolis
from jaxmc.updates.packed_ising import packed_ising
from jaxmc.updates.rules import Direct, HeatBath, Hop, Metropolis, RandomWalk, Update
from jaxmc.updates.walk import GaussianKernel, WalkKernel

BUILT_IN = (Hop, Direct, RandomWalk, Metropolis, HeatBath)
ALTERNATIVE = "use HeatBath() or Metropolis(lazy=True)"
TINY_SITES, TINY_LENGTH = 36, 4  # below either, the states that plain Metropolis never reaches carry real weight


def _fitting(model: Model, blueprint: Blueprint) -> tuple[type[Update], ...]:
    """The built-in updates that can move this model."""
    if isinstance(model, Ehrenfest):
        return Hop, Direct
    if isinstance(model, SpinModel):
        return (HeatBath, Metropolis) if isinstance(model, Potts) else (Metropolis, HeatBath)
    has_density = getattr(model.log_density, "__func__", None) is not Model.log_density
    return (RandomWalk,) if has_density and blueprint.configuration.dtype.kind == "f" else ()


def _certain_flips(model: Model, update: Update) -> bool:
    """Whether a flip that costs nothing is certain. In a fixed order, some states then cycle for ever."""
    two_states = isinstance(model, Ising) or (isinstance(model, Potts) and model.q == 2)
    return two_states and isinstance(update, Metropolis) and not update.lazy and update.rule == "metropolis"


def _breakdown(model: Model, update: Update) -> str:
    """Where the update fails outright."""
    if isinstance(model, SpinModel) and _certain_flips(model, update):
        couplings = np.count_nonzero(model._couplings) if isinstance(model, Ising) else len(model._geometry.directions)
        if model.beta == 0 or couplings == 0:
            return "where beta times the coupling is 0"
        if couplings == 1:
            return "where the couplings form one-dimensional chains"
    return ""


def flaw(model: Model, update: Update) -> str:
    """Why the results of this pair are biased however long it runs, if they are."""
    if isinstance(model, SpinModel) and _certain_flips(model, update):
        lattice = model._geometry
        if lattice.sites < TINY_SITES or min(lattice.shape) < TINY_LENGTH:
            return f"plain Metropolis in a fixed order misses some states of a lattice this small: {ALTERNATIVE}"
    return ""


def choose_update(model: Model, update: Any, blueprint: Blueprint) -> Update:
    """The model's default for None. Refuse an update that does not fit."""
    fitting, name = _fitting(model, blueprint), type(model).__name__
    takes = " or ".join([*(f"{kind.__name__}()" for kind in fitting), "a subclass of Update"])
    if not fitting:
        takes += " (RandomWalk needs log_density and real configurations)"
    if update is None and fitting:
        sound = (each for each in (kind() for kind in fitting) if not (_breakdown(model, each) or flaw(model, each)))
        update = next(sound)
    if not isinstance(update, Update):
        raise TypeError(f"update cannot be {update!r}: {name} takes {takes}")
    if isinstance(update, BUILT_IN) and not isinstance(update, fitting):
        raise ValueError(f"update {type(update).__name__} does not fit {name}, which takes {takes}")
    if where := _breakdown(model, update):
        raise ValueError(f"update: plain Metropolis in a fixed order is not ergodic {where}; {ALTERNATIVE}")
    if isinstance(update, RandomWalk):
        shape = blueprint.configuration.shape
        if np.shape(update.half_width) not in ((), shape):
            raise ValueError(f"half_width must be a number or have the shape {shape} of a configuration")
        if isinstance(model, Gaussian) and update.half_width is None:
            return replace(update, half_width=3 * model.sigma)
    return update


def _walk(model: Model, update: RandomWalk, blueprint: Blueprint) -> Kernel:
    configuration, barker = blueprint.configuration, update.rule == "barker"
    number, limits = configuration.dtype.type, np.finfo(configuration.dtype)
    if not float(limits.tiny) * 2**24 < np.min(update.half_width) <= np.max(update.half_width) < float(limits.max):
        raise ValueError(f"half_width is beyond the range of {configuration.dtype}: rescale, or set jax_enable_x64")
    if isinstance(model, Gaussian):
        return GaussianKernel(number(model.mean), number(1 / model.sigma), number(update.half_width), barker)
    log_density = traced("log_density", model.log_density, configuration)
    output = log_density.output
    if getattr(output, "size", None) != 1 or output.dtype.kind not in "fi":
        raise TypeError(f"log_density must return one real number, not {getattr(output, 'shape', output)}")
    widths = np.broadcast_to(update.half_width, configuration.shape).astype(number)[..., None]
    return WalkKernel(log_density, blueprint.tally, widths, barker)


def _local(model: Ising | Potts, update: Metropolis | HeatBath) -> Kernel:
    if model._geometry.sites * getattr(update, "hits", 1) > MAX_INDEX:
        raise ValueError(f"size is too large: the sites times the hits may be at most {MAX_INDEX:,}")
    if isinstance(update, HeatBath):
        return packed_ising(model, barker=True) if isinstance(model, Ising) else potts_heat_bath(model)
    settings: dict[str, Any] = {"hits": update.hits, "lazy": update.lazy, "barker": update.rule == "barker"}
    return packed_ising(model, **settings) if isinstance(model, Ising) else potts_metropolis(model, **settings)


def resolve(model: Model, update: Update, blueprint: Blueprint) -> Kernel:
    """The kernel of a pair that `choose_update` has passed, with nothing left to tune."""
    if isinstance(model, Ehrenfest) and isinstance(update, Hop | Direct):
        return HopKernel(model.fleas) if isinstance(update, Hop) else DirectKernel(model.fleas)
    if isinstance(model, Ising | Potts) and isinstance(update, Metropolis | HeatBath):
        return _local(model, update)
    if isinstance(update, RandomWalk):
        return _walk(model, update, blueprint)
    return lift(model, update, blueprint)


def stream_key(seed: Any, model: Model, update: Update, kernel: Kernel) -> NDArray[np.uint32]:
    """The parameters key the stream. Those of a `Density` hide in its function, so its program stands for them."""
    program = kernel.log_density.fingerprint if isinstance(model, Density) and isinstance(kernel, WalkKernel) else None
    return run_key(seed, identity(model), identity(update), program)
