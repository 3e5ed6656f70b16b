"""References for many variants at once, from Radau IIA in the kernel."""
