"""How each result is shown. The modules mirror those that define the results."""
