# A model of your own, with a parameter swept, over a map of MPRK43I members.
name: flu
problems:
  - name: flu
    parameters: {beta: [1.5, 2, 3], gamma: 1}
    species: {S: 0.99, I: 0.01, R: 0}
    flows:
      S -> I: beta * S * I
      I -> R: gamma * I
    t_span: [0, 20]
schemes:
  - MPRK43I(1, 1/2)
  - family: MPRK43I
    alpha: {linspace: [0.5, 2, 61]}
    beta: {linspace: [0.25, 0.75, 51]}
  - {family: MPRK43II, gamma: {linspace: [3/8, 3/4, 16]}}
steps: [32, 64, 128]
