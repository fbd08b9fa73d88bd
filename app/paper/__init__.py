"""He's paper: Fourier analysis, and the published tables."""
