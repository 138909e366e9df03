"""The search for evidence that a polynomial keeps its sign on a region. None of it is trusted."""
