"""Checks of the systems that CI does not run on: `python -m platforms [PART ...]`.

They need Debian on x86-64, and take far longer than the tests. What they set up stays in
build/platforms, and is used again.
"""
