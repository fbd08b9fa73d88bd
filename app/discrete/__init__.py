"""A problem as matrices and vectors: the parts that add to Q, C, K and the load."""
