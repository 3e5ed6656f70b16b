"""Small random models that mix events, windows, tables, switches, pulses and outputs, and a plain
piecewise solver that judges the product on them. That solver imports nothing of the product."""
