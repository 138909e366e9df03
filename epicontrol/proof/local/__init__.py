"""Local stability for all parameter values: `prover.prove`. All of this only searches."""
