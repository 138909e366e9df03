"""What every method does with a candidate solution.

It makes one by simulation (`guesses`, `replay`), finds its natural sizes (`scales`), tests it against the
minimum principle (`hamiltonian`), and estimates what its mesh gets wrong (`refinement`).
"""
