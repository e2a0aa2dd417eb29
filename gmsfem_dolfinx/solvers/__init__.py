"""The solvers, each from a problem to its fields: multiscale, plain, and as a preconditioner."""
