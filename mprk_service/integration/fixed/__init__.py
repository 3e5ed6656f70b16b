"""Runs on a given grid of times."""
