"""Materials in other solvers."""
