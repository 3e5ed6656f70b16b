"""A study as it was written, read and checked."""
