"""Turn what users give as data into values on a mesh."""
