"""The update that may beat a lattice model's default near its transition, where that slows down."""

from contextlib import suppress

from jaxmc.compiling import on_cpu
from jaxmc.models.lattice.base import LatticeModel
from jaxmc.updates.base import Update, choose_update
from jaxmc.updates.cluster import SwendsenWang, Wolff
from jaxmc.updates.composite import Cycle
from jaxmc.updates.local import Overrelaxation


def rival_of_default(model: LatticeModel) -> tuple[Update, float] | None:
    """Return an update to time against the model's default, and the power of L by which it roughly gains on that.

    It is the first that is sound of: clusters alone, a cycle of the default and clusters, and a cycle of the default
    and overrelaxation. The power only steers where the time goes.
    """
    blueprint = model._blueprint(None)
    default, clusters = choose_update(model, None, blueprint), Wolff() if on_cpu() else SwendsenWang()
    for rival, gain in (clusters, 1.6), (Cycle(default, clusters), 1.6), (Cycle(default, Overrelaxation()), 0.5):
        with suppress(ValueError):
            if not choose_update(model, rival, blueprint)._flaw(model):
                return rival, gain
    return None
