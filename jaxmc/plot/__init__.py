"""Series and results as matplotlib figures."""

from jaxmc.plot.sheets import autocorrelation, binning, histogram, sheet, trace

__all__ = ["autocorrelation", "binning", "histogram", "sheet", "trace"]
