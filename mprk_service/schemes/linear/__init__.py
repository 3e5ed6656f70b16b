"""The linear algebra of a step: the Patankar stage, the Jacobian and its LU."""
