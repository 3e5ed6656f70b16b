"""Reference solutions, each with an estimate of its error. Start at `reference.py`.

A reference is the problem's exact solution, or comes from Radau IIA in the kernel, or from SciPy.
Each numerical method is confirmed by another.
"""
