"""References for one variant at a time, from SciPy's LSODA and Radau."""
