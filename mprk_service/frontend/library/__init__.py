"""The problems that a study can name."""
