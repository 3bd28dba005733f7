"""The model again, compiled and with its derivatives: what the solvers run."""
