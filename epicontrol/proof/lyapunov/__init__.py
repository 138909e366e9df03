"""Global stability by Lyapunov functions. All of this only searches: `proof.checker` decides."""
