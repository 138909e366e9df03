"""The checker: all that a sceptic must read to trust a certificate.

It searches for nothing, uses no floating point, and imports only python-flint, the standard
library and our errors. The prover builds on it, never the other way round.
"""
