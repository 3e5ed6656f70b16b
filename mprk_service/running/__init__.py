"""Running a checked study: its plan of batches, one batch, and one run by itself."""
