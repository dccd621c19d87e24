"""The CS decomposition, the GSVD and the standard form."""
