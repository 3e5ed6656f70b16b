name: own-scheme
description: MPRK43II(1/2) with rational denominators. `mprk run` samples it; `mprk tune` searches it.
problems: [linear, bloom, brusselator]
holdout: [sir, npzd, robertson]
schemes:
  - name: Rational
    parameters: {r: {uniform: [0, 1/2]}, s: {uniform: [0, 1/2]}}
    samples: 1024
    stages:
      y2: stage(y, 2/3 * R(y), y)
      rho: y2 * (r * y + (1 - r) * y2) / ((1/2 + r) * y + (1/2 - r) * y2)
      mu: y2 * (s * y + (1 - s) * y2) / ((1/2 + s) * y + (1/2 - s) * y2)
      y3: stage(y, R(y) / 6 + R(y2) / 2, rho)
      sigma: stage(y, R(y) / 4 + 3/4 * R(y2), mu)
      new: stage(y, R(y) / 4 + R(y2) / 4 + R(y3) / 2, sigma)
    estimate: sigma
  - MPRK43II(1/2)
steps: [32, 128]
