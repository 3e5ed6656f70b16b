# Reactions as a chemist writes them. Masses and invariants are found from the stoichiometry.
name: enzyme
problems:
  - name: enzyme
    parameters: {k1: 2, Kd: 0.5, k2: k1 * Kd, k3: 0.5}
    species: {E: 1, S: 10, ES: 0, P: 0}
    reactions:
      E + S <-> ES: k1 * E * S - k2 * ES
      ES -> E + P: k3 * ES
    t_span: [0, 30]
schemes: [MPRK22(1), MPRK43II(1/2), BBKS2, RODAS4mp]
steps: [100, 400, 1600]
