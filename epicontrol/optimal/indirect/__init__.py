"""The methods that solve Pontryagin's equations: shooting and the sweep."""
