"""From reactions and equations to flows, masses and invariants."""
