"""Properties of a scheme itself, whatever the problem."""
