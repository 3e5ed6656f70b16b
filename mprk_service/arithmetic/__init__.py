"""Arithmetic that is written once and run on any kind of number."""
