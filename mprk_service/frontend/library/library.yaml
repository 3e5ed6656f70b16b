# The library, in the form in which a study gives its own problems.

- name: linear
  description: "Linear exchange of two species, with an exact solution. Kopecz and Meister (2018)."
  parameters: {a: 5}
  species: {y1: 0.9, y2: 0.1}
  flows:
    y1 -> y2: a * y1
    y2 -> y1: y2
  t_span: [0, 1.75]
  exact:
    y1: (1 + (0.9 * (a + 1) - 1) * exp(-(a + 1) * t)) / (a + 1)
    y2: (a - (0.9 * (a + 1) - 1) * exp(-(a + 1) * t)) / (a + 1)

- name: bloom
  description: "Algal bloom: nutrients, phytoplankton, detritus. Burchard, Deleersnijder and Meister (2003)."
  parameters: {a: 0.3}
  species: {nutrients: 9.98, phytoplankton: 0.01, detritus: 0.01}
  flows:
    nutrients -> phytoplankton: nutrients * phytoplankton / (nutrients + 1)
    phytoplankton -> detritus: a * phytoplankton
  t_span: [0, 30]

- name: brusselator
  description: "The original Brusselator, six species. Kopecz and Meister (2018)."
  parameters: {k1: 1, k2: 1, k3: 1, k4: 1, eps: 2.220446049250313e-16}
  species: {y1: 10, y2: 10, y3: eps, y4: eps, y5: 0.1, y6: 0.1}
  flows:
    y2 -> y3: k2 * y2 * y5
    y5 -> y4: k4 * y5
    y1 -> y5: k1 * y1
    y6 -> y5: k3 * y5^2 * y6
    y5 -> y6: k2 * y2 * y5
  t_span: [0, 6]

- name: robertson
  description: "Robertson's stiff kinetics over sixteen decades of time. Kopecz and Meister (2018)."
  parameters: {eps: 2.220446049250313e-16}
  species: {y1: 1 - 2 * eps, y2: eps, y3: eps}
  flows:
    y2 -> y1: 1e4 * y2 * y3
    y1 -> y2: 0.04 * y1
    y2 -> y3: 3e7 * y2^2
  t_span: [1e-6, 1e10]
  spacing: log

- name: two_state
  description: "Any linear two-species system, scaled. Torlo, Öffner and Ranocha (2022)."
  parameters: {theta: 0.5, eps: 0.01}
  species: {u1: 1 - eps, u2: eps}
  flows:
    u1 -> u2: theta * u1
    u2 -> u1: (1 - theta) * u2
  t_span: [0, 1]
  exact:
    u1: 1 - theta + (theta - eps) * exp(-t)
    u2: eps * exp(-t) + theta * (1 - exp(-t))

- name: npzd
  description: "Nutrients, phytoplankton, zooplankton, detritus. Burchard, Deleersnijder and Meister (2005)."
  species: {N: 8, P: 2, Z: 1, D: 4}
  flows:
    N -> P: N / (0.01 + N) * P
    P -> Z: 0.5 * (1 - exp(-1.21 * P^2)) * Z
    P -> N: 0.01 * P
    Z -> N: 0.01 * Z
    D -> N: 0.003 * D
    P -> D: 0.05 * P
    Z -> D: 0.02 * Z
  t_span: [0, 10]

- name: marine
  description: "Plankton that take up carbon, nitrogen and phosphorus as 106 : 16 : 1. Our own test model."
  parameters: {growth: 2, grazing: 8}
  species: {NO3: 4, PO4: 0.3, DIC: 2000, phy: 0.05, zoo: 0.02, det: 0.01}
  reactions:
    16 NO3 + PO4 + 106 DIC -> phy: growth * phy * NO3 / (NO3 + 0.05) * PO4 / (PO4 + 0.005)
    phy -> zoo: grazing * phy * zoo
    zoo -> det: 0.3 * zoo
    phy -> det: 0.05 * phy
    det -> 16 NO3 + PO4 + 106 DIC: 0.1 * det
  t_span: [0, 30]
  invariants:
    nitrogen: NO3 + 16 * (phy + zoo + det)
    phosphorus: PO4 + phy + zoo + det
    carbon: DIC + 106 * (phy + zoo + det)

- name: sir
  description: "An epidemic. Mickens and Washington (2013)."
  parameters: {beta: 2, gamma: 1}
  species: {S: 0.99, I: 0.005, R: 0.005}
  flows:
    S -> I: beta * S * I
    I -> R: gamma * I
  t_span: [0, 20]

- name: bertolazzi
  description: "Very stiff kinetics from an exact zero. Bertolazzi (1996)."
  species: {u1: 0, u2: 1, u3: 2}
  definitions:
    w: u2 * u3
    f1: 5 * w / (1e-2 + w^2) + w / (1e-16 + w * (1e-8 + w))
    f2: 10 * u1 * u3^2
    f3: 0.1 * (u3 - u2 - 2.5)^2 * u1 * u2
  flows:
    u2 -> u1: f1
    u3 -> u1: f1
    u1 -> u2: f2
    u3 -> u2: f2
    u1 -> u3: f3
    u2 -> u3: f3
  t_span: [0, 1]

- name: mapk
  description: "Oscillating enzyme cascade. Hadač et al. (2017), after Blanes, Iserles and Macnamara (2022)."
  parameters: {k1: 100/3, k2: 1/3, k3: 50, k4: 0.5, k5: 10/3, k6: 0.1, k7: 0.7}
  species: {u1: 0.1, u2: 0.175, u3: 0.15, u4: 1.15, u5: 0.81, u6: 0.5}
  flows:
    u4 -> u1: k2 * u4
    u6 -> u1: k6 * u6
    u3 -> u2: k5 * u3
    -> u3: k2 * u4
    u5 -> u3: k4 * u5
    u1 -> u4: k1 * u1 * u2
    u3 -> u5: k3 * u1 * u3
    u1 -> u6: k7 * u1
    u2 ->: k1 * u1 * u2
  t_span: [0, 200]
  invariants: [u1 + u4 + u6, u2 + u3 + u4 + u5]

- name: stratosphere
  description: "Three days of ozone chemistry. Nüßlein, Ranocha and Ketcheson (2021)."
  species: {O1D: 9.906e1, O: 6.624e8, O3: 5.326e11, O2: 1.697e16, NO: 4e6, NO2: 1.093e9}
  definitions:
    x: min(abs(2 * mod(t / 3600, 24) - 24) / 15, 1)
    sun: 0.5 + 0.5 * cos(pi * x^2)
    r1: 2.643e-10 * sun^3 * O2
    r2: 8.018e-17 * O * O2
    r3: 6.120e-4 * sun * O3
    r4: 1.567e-15 * O3 * O
    r5: 1.070e-3 * sun^2 * O3
    r6: 7.110e-11 * 8.120e16 * O1D
    r7: 1.200e-10 * O1D * O3
    r8: 6.062e-15 * O3 * NO
    r9: 1.069e-11 * NO2 * O
    r10: 1.289e-2 * sun * NO2
    r11: 1e-8 * NO * O
  flows:
    O3 -> O1D: r5
    O1D -> O: r6
    -> O: r1 + r10
    O3 -> O: r3
    O2 -> O: r1
    O -> O3: r2
    O1D -> O2: r7
    O -> O2: r4 + r9
    O3 -> O2: r4 + r7 + r8
    -> O2: r3 + r5
    NO2 -> NO: r9 + r10
    NO -> NO2: r8 + r11
    O ->: r11
    O2 ->: r2
  t_span: [43200, 302400]
  invariants: [O1D + O + 3 * O3 + 2 * O2 + NO + 2 * NO2, NO + NO2]

- name: hires
  description: "A plant's response to light, eight species. Schäfer (1975), as in the Test Set for IVP Solvers."
  species: {y1: 1, y2: 0, y3: 0, y4: 0, y5: 0, y6: 0, y7: 0, y8: 0.0057}
  equations:
    y1: -1.71 * y1 + 0.43 * y2 + 8.32 * y3 + 0.0007
    y2: 1.71 * y1 - 8.75 * y2
    y3: -10.03 * y3 + 0.43 * y4 + 0.035 * y5
    y4: 8.32 * y2 + 1.71 * y3 - 1.12 * y4
    y5: -1.745 * y5 + 0.43 * y6 + 0.43 * y7
    y6: -280 * y6 * y8 + 0.69 * y4 + 1.71 * y5 - 0.43 * y6 + 0.69 * y7
    y7: 280 * y6 * y8 - 1.81 * y7
    y8: -280 * y6 * y8 + 1.81 * y7
  t_span: [0, 321.8122]

- name: pollu
  description: "Air pollution, 25 reactions. Verwer (1994), as in the Test Set for IVP Solvers."
  species:
    {NO2: 0, NO: 0.2, O3P: 0, O3: 0.04, HO2: 0, OH: 0, HCHO: 0.1, CO: 0.3, ALD: 0.01, MEO2: 0,
     C2O3: 0, CO2: 0, PAN: 0, CH3O: 0, HNO3: 0, O1D: 0, SO2: 0.007, SO4: 0, NO3: 0, N2O5: 0}
  reactions:
    NO2 -> NO + O3P: 0.35 * NO2
    NO + O3 -> NO2: 26.6 * NO * O3
    HO2 + NO -> NO2 + OH: 1.23e4 * HO2 * NO
    HCHO -> 2 HO2 + CO: 8.6e-4 * HCHO
    HCHO -> CO: 8.2e-4 * HCHO
    HCHO + OH -> HO2 + CO: 1.5e4 * HCHO * OH
    ALD -> MEO2 + HO2 + CO: 1.3e-4 * ALD
    ALD + OH -> C2O3: 2.4e4 * ALD * OH
    C2O3 + NO -> NO2 + MEO2 + CO2: 1.65e4 * C2O3 * NO
    C2O3 + NO2 -> PAN: 9e3 * C2O3 * NO2
    PAN -> C2O3 + NO2: 0.022 * PAN
    MEO2 + NO -> CH3O + NO2: 1.2e4 * MEO2 * NO
    CH3O -> HCHO + HO2: 1.88 * CH3O
    NO2 + OH -> HNO3: 1.63e4 * NO2 * OH
    O3P -> O3: 4.8e6 * O3P
    O3 -> O1D: 3.5e-4 * O3
    O3 -> O3P: 0.0175 * O3
    O1D -> 2 OH: 1e8 * O1D
    O1D -> O3P: 4.44e11 * O1D
    SO2 + OH -> SO4 + HO2: 1.24e3 * SO2 * OH
    NO3 -> NO: 2.1 * NO3
    NO3 -> NO2 + O3P: 5.78 * NO3
    NO2 + O3 -> NO3: 0.0474 * NO2 * O3
    NO3 + NO2 -> N2O5: 1.78e3 * NO3 * NO2
    N2O5 -> NO3 + NO2: 3.12 * N2O5
  t_span: [0, 60]

- name: orego
  description: "The Oregonator, a stiff oscillator. Field and Noyes (1974), as in the Test Set for IVP Solvers."
  parameters: {s: 77.27, w: 0.161, q: 8.375e-6}
  species: {y1: 1, y2: 2, y3: 3}
  equations:
    y1: s * (y2 - y1 * y2 + y1 - q * y1^2)
    y2: (y3 - y2 - y1 * y2) / s
    y3: w * (y1 - y3)
  t_span: [0, 360]

- name: e5
  description: "Pyrolysis, badly scaled. Datta (1967), as in Hairer and Wanner (1996)."
  parameters: {A: 7.89e-10, B: 1.1e7, C: 1.13e3, M: 1e6}
  species: {y1: 1.76e-3, y2: 0, y3: 0, y4: 0}
  reactions:
    y1 -> y2 + y3: A * y1
    y2 + y3 ->: M * C * y2 * y3
    y1 + y3 -> y4: B * y1 * y3
    y4 -> y3: C * y4
  t_span: [0, 1000]

- name: dosing
  description: "A week of tablets, absorbed from the gut and cleared from the blood."
  parameters: {dose: 100, interval: 12, ka: 1, half_life: 8, ke: log(2) / half_life}
  species: {gut: 0, blood: 0}
  equations:
    gut: -ka * gut
    blood: ka * gut - ke * blood
  events:
    - {at: 0, every: interval, count: ceil(168 / interval), add: {gut: dose}}
  t_span: [0, 168]
