"""Where a solution is not smooth: switches, pulses and events, and the schedule of them all."""
