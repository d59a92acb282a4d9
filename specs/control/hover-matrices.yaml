# Source: a double integrator under linear state feedback.
name: hover-matrices
description: The drone of saturated-hover with no limit on its thrust, in state-space form.
variables: [z, vz]
parameters:
  A: [[0, 1], [0, 0]]
  B: [[0], [1]]
  K: [[12.5, 20.6]]
drift: (A - B*K)*[z, vz]
diffusion: 0.5*B
initial: {z: 0, vz: 0}
unsafe: abs(z) >= 0.08
horizon: 10
