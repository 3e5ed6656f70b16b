"""Where the workers come from: this machine, a scheduler, or SLURM."""
