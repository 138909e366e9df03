"""What every layer shares: errors, checks, files, time budgets and parallel work."""
