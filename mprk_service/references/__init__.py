"""Reference solutions: exact where possible, else from SciPy, with an estimate of their error."""
