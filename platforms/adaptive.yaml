# Adaptive steps, with an exact solution, with doses, and with rates that follow the sun.
name: adaptive
problems: [two_state, dosing, stratosphere]
schemes: [MPRK43II(1/2), RODAS4keep]
rtol: [1e-2, 1e-3]
