"""One method a file: its solver, its parameters and its rule for ν."""
