"""Stability proofs, certificates, claims and Lyapunov functions."""
