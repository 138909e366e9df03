"""Global stability by Lyapunov functions. `search` finds the evidence; the other modules check it."""
