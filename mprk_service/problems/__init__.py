"""Production-destruction systems: their expressions, their checks and the library."""
