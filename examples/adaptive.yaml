# Adaptive steps on stiff problems.
name: adaptive
problems:
  - robertson
  - {name: robertson, parameters: {eps: 0}, t_span: [0, 1e11], spacing: linear}
  - npzd
  - bertolazzi
  - stratosphere
schemes: [MPRK43I(1, 1/2), MPRK43II(1/2)]
rtol: {geomspace: [1e-2, 1e-7, 6]}
