"""Filters, solutions, risk and the choice of alpha, as functions of a decomposition."""
