# The built-in families that `stages` can say. The tests hold each against the family itself.
# `kinds` lists the families that differ from one only in which stages are non-conservative.
MPE:
  stages:
    new: stage(y, R(y), y)
  kinds: {PE: [new]}
MPRK22:
  parameters: {alpha: 1}
  definitions: {b2: 1 / (2 * alpha)}
  stages:
    y2: stage(y, alpha * R(y), y)
    sigma: blend(y, y2, 1 / alpha)
    new: stage(y, (1 - b2) * R(y) + b2 * R(y2), sigma)
  estimate: sigma
  kinds: {MPRK22ncs: [y2]}
MPRK32:
  stages:
    u: stage(y, R(y), y)
    v: stage(y, (R(y) + R(u)) / 4, u)
    new: stage(y, (R(y) + R(u) + 4 * R(v)) / 6, u)
  estimate: u
SSPMPRK22:
  parameters: {alpha: 1/2, beta: 1}
  definitions:
    b21: 1 / (2 * beta)
    b20: 1 - b21 - alpha * beta
    tau: 1 + alpha * beta^2 / (b20 + b21)
  stages:
    y2: stage(y, beta * R(y), y)
    sigma: blend(y, y2, tau / beta)
    new: stage((1 - alpha) * y + alpha * y2, b20 * R(y) + b21 * R(y2), sigma)
  estimate: y + (sigma - y) / tau
MPRK43I:
  parameters: {alpha: 1, beta: 1/2}
  definitions:
    a21: alpha
    a31: (3 * alpha * beta * (1 - alpha) - beta^2) / (alpha * (2 - 3 * alpha))
    a32: beta * (beta - alpha) / (alpha * (2 - 3 * alpha))
    b1: 1 + (2 - 3 * (alpha + beta)) / (6 * alpha * beta)
    b2: (3 * beta - 2) / (6 * alpha * (beta - alpha))
    b3: (2 - 3 * alpha) / (6 * beta * (beta - alpha))
    p: 3 * a21 * beta * b3
  stages: &mprk43
    y2: stage(y, a21 * R(y), y)
    y3: stage(y, a31 * R(y) + a32 * R(y2), blend(y, y2, 1 / p))
    sigma: stage(y, (1 - 1 / (2 * a21)) * R(y) + R(y2) / (2 * a21), blend(y, y2, 1 / a21))
    new: stage(y, b1 * R(y) + b2 * R(y2) + b3 * R(y3), sigma)
  estimate: sigma
  kinds: {MPRK43Incs: [y2, y3], MPRK33I: [sigma], MPRK33Incs: [y2, y3, sigma]}
MPRK43II:
  parameters: {gamma: 1/2}
  definitions:
    a21: 2/3
    a31: 2/3 - 1 / (4 * gamma)
    a32: 1 / (4 * gamma)
    b1: 1/4
    b2: 3/4 - gamma
    b3: gamma
    p: 4/3 * gamma
  stages: *mprk43
  estimate: sigma
  kinds: {MPRK43IIncs: [y2, y3], MPRK33II: [sigma], MPRK33IIncs: [y2, y3, sigma]}
