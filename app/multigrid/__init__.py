"""Levels, cycles and smoothers. This package sees matrices, never a mesh or a file."""
