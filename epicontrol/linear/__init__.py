"""Linear analysis and design: a model's plant, its figures, and controllers that meet a specification.

python-control does the work. Our own code adds the exact Jacobian, exact delays, and corrections whose
docstrings name the fault that they mend. Other packages may use `plant`, `spec`, `figures`, `assessment`
and `lti`, which is the one way to make a python-control system.
"""
