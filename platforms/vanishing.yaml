# Values that fall below 2e-308, where processors differ unless subnormal numbers are flushed.
# The guard of the Patankar weights holds a and b near 1e-153, but neither s nor the product a * b.
name: vanishing
problems:
  - name: decay
    species: {a: 1, b: 1, c: 0, s: 1}
    signed: [s]
    flows: {a -> c: a, b -> c: b + 1e-6 * a * b, s ->: s}
    t_span: [0, 800]
schemes: [MPRK43II(1/2), RODAS4mp]
steps: [1600, 3200]
reference: false
save: {times: {linspace: [0, 800, 201]}}
