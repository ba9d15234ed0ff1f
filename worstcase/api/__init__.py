"""The public functions. Each checks its arguments, calls a solver and assembles a result."""
