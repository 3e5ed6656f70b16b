"""Runs that choose their own steps, to meet a tolerance."""
