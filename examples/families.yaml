# One member of each kind of scheme. Ask for the cheapest: mprk rank families.nc --error 1e-6
name: families
problems: [npzd, sir, mapk]
schemes:
  - MPE
  - MPRK22(1)
  - SSPMPRK22(1/2, 1)
  - MPRK43II(1/2)
  - SSPMPRK43
  - MPDeC(4)
  - MPDeC(8)
  - RK3II(1/2)
steps: {geomspace: [64, 65536, 11]}
analyses: [stability]
