"""Families that a study writes out as `stages`."""
