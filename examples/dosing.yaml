# Doses as events, and a clearance that follows the time of day from a table.
name: dosing
problems:
  - name: patient
    parameters: {ka: [0.5, 2], half_life: 8, ke: log(2) / half_life}
    species: {gut: 0, blood: 0}
    equations:
      gut: -ka * gut
      blood: ka * gut - ke * kidney(t) * blood
    tables:
      kidney: {x: [0, 6, 18, 24], y: [0.6, 1, 1, 0.6], period: 24}
    events:
      - {at: 0, every: 12, count: 14, add: {gut: 100}}
      - {at: [50, 122], set: {blood: 0.4 * blood}}      # dialysis
    t_span: [0, 168]
schemes: [MPRK22(1), MPRK43II(1/2), RODAS4mp]
steps: [168, 672, 2688]
