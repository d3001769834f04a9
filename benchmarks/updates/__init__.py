"""The cost of an update in the library."""
