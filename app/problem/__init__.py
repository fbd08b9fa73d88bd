"""The statement of a problem. Nothing here is assembled."""
