# The reactions in one layer of column.f90. Time is in days, and species in mmol of nitrogen in a m^3.
name: plankton
parameters:
  noon_light: 200  # W/m^2 in this layer; the host sets it
  temperature: 15
species: {N: 8, P: 0.1, Z: 0.1, D: 0}  # nutrient, phytoplankton, zooplankton, detritus
definitions:
  light: noon_light * max(0, -cos(2 * pi * t))  # dawn and dusk are switches, which steps land on
  warmth: 2^((temperature - 15) / 10)
flows:
  N -> P: 3 * warmth * light / (light + 40) * N / (N + 0.3) * P
  P -> Z: 0.5 * warmth * P^2 / (P^2 + 1) * Z
  P -> D: 0.05 * P
  Z -> N: 0.05 * warmth * Z
  Z -> D: 0.05 * Z^2
  D -> N: 0.05 * warmth * D
t_span: [0, 30]
