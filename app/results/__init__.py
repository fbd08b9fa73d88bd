"""The solution, its files and its figures."""
