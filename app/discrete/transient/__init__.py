"""A transient problem as one steady problem on longer vectors, made of the parts of each step."""
