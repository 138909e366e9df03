"""The search for proofs and counterexamples. None of it is trusted: the checker has the last word."""
