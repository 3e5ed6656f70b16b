# One member of each family on smooth, open and stiff problems. docs/choosing-a-scheme.md reads the
# result. For the cheapest run on each problem: mprk rank which-family.nc --error 1e-3
name: which-family
problems:
  - linear
  - bloom
  - brusselator
  - npzd
  - sir
  - mapk
  - name: tides
    species: {a: 1, b: 0}
    flows:
      -> a: 1 + sin(3 * t)
      a -> b: exp(-t) * a^2
      b ->: b / (1 + b)
    t_span: [0, 4]
  - name: enzyme
    species: {E: 1, S: 10, ES: 0, P: 0}
    reactions:
      E + S <-> ES: 2 * E * S - ES
      ES -> E + P: 0.5 * ES
      2 P ->: 0.01 * P^2
    t_span: [0, 50]
  - robertson
  - hires
  - pollu
  - stratosphere
schemes:
  - MPE
  - MPRK22(1)
  - MPRK32
  - MPRK43II(1/2)
  - MPRK43IIncs(1/2)
  - MPRK33II(1/2)
  - MPRK33IIncs(1/2)
  - SSPMPRK22(1/2, 1)
  - SSPMPRK43
  - MPDeC(4)
  - MPBDF3
  - BBKS2
  - mBBKS2
  - RK3II(1/2)
  - RODAS3mp
  - RODAS4
  - RODAS4clip
  - RODAS4mp
steps: {geomspace: [1, 16384, 15]}
