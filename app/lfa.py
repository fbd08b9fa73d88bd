"""Local Fourier analysis of the smoothers."""

from bsrcontrol.paper.fourier import METHODS, FourierAnalysis, create_analysis

__all__ = ["METHODS", "FourierAnalysis", "create_analysis"]
