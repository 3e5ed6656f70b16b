# All four MPRK43 families on smooth problems, a stiff one, and vanishing initial values.
# docs/choosing-a-scheme.md reads the result.
name: which-mprk43
problems:
  - linear
  - bloom
  - brusselator
  - npzd
  - robertson
  - name: two_state
    parameters: {theta: [0.5, 0.99], eps: [1e-100, 0]}
schemes:
  - family: MPRK43I
    alpha: &alpha {linspace: [0.5, 2, 151]}
    beta: &beta {linspace: [0.25, 0.75, 201]}
  - {family: MPRK43Incs, alpha: *alpha, beta: *beta}
  - {family: MPRK43II, gamma: &gamma {linspace: [3/8, 3/4, 151]}}
  - {family: MPRK43IIncs, gamma: *gamma}
steps: [32, 64, 128, 256, 512, 1024]
analyses: [stability]
