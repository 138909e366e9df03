"""What a model does in the long run: equilibria, R0, local stability and bifurcations.

`summary.analyze` calls the first four of these in turn, and each builds on those before it:

- `structure`: flows, new infections, populations, conserved totals, and the reduced system.
- `equilibria`: all of them exactly, or numerically; their closed forms; steady states with a set-point.
- `reproduction`: R0, its sensitivity, and the value of a parameter that makes it 1.
- `stability`: the Jacobian, its characteristic polynomial, Routh-Hurwitz and Matignon.
- `bifurcation`: equilibria as a parameter varies.

One import points the other way: `equilibria.formulas` asks for R0, to write closed forms in terms of it.
"""
