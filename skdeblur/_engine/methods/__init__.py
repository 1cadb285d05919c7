"""The descriptions of the methods: a solver, its parameters, and a rule for ν."""
