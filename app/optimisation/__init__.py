"""From the matrices to the optimum: the outer iterations, and when they stop."""
