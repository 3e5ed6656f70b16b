"""Sending a study's tasks to workers, and taking in their replies."""
