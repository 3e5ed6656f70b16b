# The paper's stiff experiment: sixteen decades of time in 28 steps, each four times the last.
name: robertson
problems: [robertson]
schemes:
  - MPRK43I(1, 1/2)
  - MPRK43Incs(1, 1/2)
  - MPRK43I(1/2, 3/4)
  - MPRK43Incs(1/2, 3/4)
  - MPRK43II(1/2)
  - MPRK43IIncs(1/2)
dt: 1e-6
growth: 4
