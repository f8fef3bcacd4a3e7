"""What is known of a lattice model's critical point from statics alone. No dynamical exponent belongs here."""

from typing import NamedTuple

from jaxmc.models import Ising, Potts
from jaxmc.models.transitions import first_order_range, ising_transition, potts_transition

CLOSE = 5e-5  # to the critical beta, relatively; five digits are enough, and 0.44 for 0.44069 shifts z visibly


class Statics(NamedTuple):
    omega: float | None  # the leading correction to scaling is L^-omega
    beta_over_nu: float | None


UNKNOWN = Statics(None, None)
CLASSES = {  # by dimension and number of states
    (2, 2): Statics(2, 1 / 8),
    (2, 3): Statics(4 / 5, 2 / 15),
    (2, 4): Statics(None, 1 / 8),  # its corrections are logarithms
    (3, 2): Statics(0.83, 0.5181),  # from the conformal bootstrap
}


def _transition(model: Ising | Potts) -> float | None:
    if isinstance(model, Potts):
        return potts_transition(model.lattice, model.q)
    return ising_transition(model.lattice, model._couplings)


def statics_of(model: Ising | Potts) -> Statics:
    if isinstance(model, Ising):
        orders = _transition(model) or (model.lattice == "cubic" and all(model._couplings))
        if model.field or not orders:
            return UNKNOWN
    return CLASSES.get((len(model._geometry.lengths), getattr(model, "q", 2)), UNKNOWN)


def critical_beta(model: Ising | Potts) -> float | None:
    return None if getattr(model, "field", 0) else _transition(model)


def no_scaling(model: Ising | Potts) -> str:
    """Why no temperature of this model is a continuous transition, if that is known."""
    if isinstance(model, Potts) and first_order_range(model.lattice, model.q):
        return "this model's transition is of first order, so it has no critical exponents"
    if model.lattice == "chain":
        return "a chain has no transition, so it has no critical exponents"
    if isinstance(model, Ising) and model.field and not model._bonds.negative:
        return "a ferromagnet in a field has no transition, so it has no critical exponents"
    return ""


def off_critical(model: Ising | Potts) -> str:
    """Why this model is not at a continuous transition, if that is known."""
    beta = critical_beta(model)
    if not no_scaling(model) and beta is not None and abs(model.beta / beta - 1) > CLOSE:
        return f"z belongs to the critical point, beta = {beta:.9g}, and this is {model.beta:.9g}: use 'critical'"
    return no_scaling(model)
