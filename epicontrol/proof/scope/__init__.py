"""What a global statement or a claim is about, in sympy: parameter values, totals and equilibria."""
