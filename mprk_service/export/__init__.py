"""One step of a scheme on a problem, as a source file in another language."""
