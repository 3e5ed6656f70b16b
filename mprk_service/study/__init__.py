"""A study: its checked form, its plan of batches, and the computing of one batch."""
