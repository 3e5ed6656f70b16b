"""Run a scheme on a problem: fixed or adaptive steps, for metrics or for the path."""
