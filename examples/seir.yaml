# Sweep the model: how does vaccination change an epidemic's peak? `mprk plot seir.nc scan` draws it.
name: seir
problems:
  - name: seir
    parameters:
      v: {linspace: [0, 0.016, 33]}  # the share of the susceptible who are vaccinated each day
      beta: 0.5
      sigma: 1 / 5
      gamma: 1 / 7
    species: {S: 0.9999, E: 0.0001, I: 0, R: 0, V: 0}
    flows:
      S -> E: beta * S * I
      E -> I: sigma * E
      I -> R: gamma * I
      S -> V: v * S
    outputs: {peak: max(I), peak_day: argmax(I), infected: final(E + I + R)}
    t_span: [0, 365]
schemes: [MPE, MPRK22(1), MPRK43II(1/2)]
steps: [365, 730, 1460]
