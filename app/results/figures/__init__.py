"""Pictures of results. Only `drawing` and what it imports load matplotlib."""
