"""A scheme on a problem, one step of it or a whole solver, as a source file in another language."""
