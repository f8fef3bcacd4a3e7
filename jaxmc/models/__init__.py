"""What is sampled and measured."""

from jaxmc.models.base import Model
from jaxmc.models.continuous import Density, Gaussian
from jaxmc.models.ehrenfest import Ehrenfest
from jaxmc.models.ising import Ising
from jaxmc.models.markov import MarkovChain
from jaxmc.models.potts import Potts
from jaxmc.models.processes import LatticeWalk, MolecularDynamics, OrnsteinUhlenbeck, Wiener

__all__ = [
    "Density",
    "Ehrenfest",
    "Gaussian",
    "Ising",
    "LatticeWalk",
    "MarkovChain",
    "Model",
    "MolecularDynamics",
    "OrnsteinUhlenbeck",
    "Potts",
    "Wiener",
]
