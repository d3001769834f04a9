"""The Python client. Its public names are exported from `knapstream`."""
