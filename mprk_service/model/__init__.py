"""What is computed with: the Problem, with its species, flows, events and outputs."""
