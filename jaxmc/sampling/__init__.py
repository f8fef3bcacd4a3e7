"""Independent samples, importance sampling and integration, in float64; and the historical generators."""

from jaxmc.sampling.choosing import Mixture, Rejection
from jaxmc.sampling.generators import LCG, MINSTD, R250, RANDU
from jaxmc.sampling.integrals import importance, integrate, reweight
from jaxmc.sampling.transforms import BoxMuller, InverseTransform, Table, Uniform

__all__ = [
    "LCG",
    "MINSTD",
    "R250",
    "RANDU",
    "BoxMuller",
    "InverseTransform",
    "Mixture",
    "Rejection",
    "Table",
    "Uniform",
    "importance",
    "integrate",
    "reweight",
]
