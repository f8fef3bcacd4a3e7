"""What is sampled and measured."""

from jaxmc.models.base import Model
from jaxmc.models.continuous import Density, Gaussian
from jaxmc.models.ehrenfest import Ehrenfest
from jaxmc.models.ising import Ising
from jaxmc.models.potts import Potts

__all__ = ["Density", "Ehrenfest", "Gaussian", "Ising", "Model", "Potts"]
