# Source: a double integrator under saturated PD control, the usual model of one axis of a quadrotor.
name: saturated-hover
description: A drone holds its height with a limited thrust (metres, seconds). Does it stray by 8 cm?
variables: [z, vz]
definitions:
  thrust: max(-3, min(3, -12.5*z - 20.6*vz))
drift: [vz, thrust]
diffusion: [[0], [0.5]]
initial: {z: 0, vz: 0}
unsafe: abs(z) >= 0.08
horizon: 10
