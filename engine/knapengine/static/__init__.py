"""Solvers for a problem that does not change."""
