"""The parameters of the smoothers, which the Fourier analysis reads without loading PETSc."""

# The middle of the range of ÃM̃ over the high frequencies, by dimension: see `bsrcontrol lfa`.
BSR_ALPHA = {2: 4 / 3, 3: 1.16}
SIMPLEX_ALPHA = {2: 0.875, 3: 0.82}
# Split tetrahedra raise the top of that range from 1.9 to 2.4.
SPLIT_ALPHA = {2: BSR_ALPHA[2], 3: 1.6}

# α and ω of He's smoothers, as published.
PUBLISHED = {"bsr-exact": (1.0, 3 / 4), "bsr-paper": (3 / 2, 9 / 8), "bsr-diagonal": (1.0, 8 / 7)}
