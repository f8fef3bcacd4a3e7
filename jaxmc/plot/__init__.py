"""Series and results as matplotlib figures."""

from jaxmc.plot.lattices import snapshots
from jaxmc.plot.scaling import crossing, exponent
from jaxmc.plot.scans import curves
from jaxmc.plot.sheets import autocorrelation, binning, histogram, sheet, trace

__all__ = ["autocorrelation", "binning", "crossing", "curves", "exponent", "histogram", "sheet", "snapshots", "trace"]
