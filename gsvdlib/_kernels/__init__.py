"""Compiled loops. Import these modules inside functions: importing numba is slow."""
