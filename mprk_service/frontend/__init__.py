"""From what a user writes to a Problem."""
