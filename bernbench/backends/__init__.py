"""Who solves it: the registry, the modeling layers and the in-house solvers."""
