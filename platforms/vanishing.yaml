# Species that fall below 2e-308, where processors differ unless subnormal numbers are flushed.
name: vanishing
problems:
  - name: decay
    species: {a: 1, b: 0, c: 0}
    flows: {a -> b: a, b -> c: 2 * b}
    t_span: [0, 1100]
schemes: [MPE, MPRK43II(1/2), RODAS4mp]
steps: [1100, 4400]
reference: false
save: {times: {linspace: [0, 1100, 221]}}
