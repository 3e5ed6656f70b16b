# All four MPRK43 families on smooth problems, open ones, a stiff one, and vanishing initial
# values. docs/choosing-a-scheme.md reads the result.
name: which-mprk43
problems:
  - linear
  - bloom
  - brusselator
  - npzd
  - mapk
  - name: tides
    species: {a: 1, b: 0}
    flows:
      -> a: 1 + sin(3 * t)
      a -> b: exp(-t) * a^2
      b ->: b / (1 + b)
    t_span: [0, 4]
  - robertson
  - two_state(theta=0.5, eps=1e-100)
  - two_state(theta=0.99, eps=0)
schemes:
  - family: MPRK43I
    alpha: &alpha {linspace: [0.5, 2, 151]}
    beta: &beta {linspace: [0.25, 0.75, 201]}
  - {family: MPRK43Incs, alpha: *alpha, beta: *beta}
  - {family: MPRK43II, gamma: &gamma {linspace: [3/8, 3/4, 151]}}
  - {family: MPRK43IIncs, gamma: *gamma}
steps: [32, 64, 128, 256, 512, 1024]
analyses: [stability]
