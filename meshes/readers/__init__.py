"""Mesh and CAD files, read into a valid coarse mesh."""
