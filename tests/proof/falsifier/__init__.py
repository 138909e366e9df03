"""A falsifier for the prover: random models, and an attack on every verdict that they get.

It uses only the prover's public answers, and has its own equilibria, totals, eigenvalues and R0.

    families    the random models; add one with ``@family``
    questions   what is asked of a model, and the changes that must not matter
    claims      for each kind of claim, how one is written and how it is judged; add one to ``KINDS``
    local       attacks on the answers of ``prove``
    lyapunov    attacks on the answers of ``prove_global``
    campaign    asks, attacks and counts; add a way of asking to ``METHODS``

    formulas    formulas at many points in floating point, or at one with 80 digits
    system      a model's totals, equilibria, eigenvalues and R0
    search      the search for a point at which a statement fails, and its confirmation

``python -m tests.proof.falsifier --help`` tells how to run it.
"""
