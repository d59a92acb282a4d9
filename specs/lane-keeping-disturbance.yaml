name: lane-keeping-disturbance
description: >
  A car is steered back to the middle of its lane against a side wind. The wind may change in any way
  within its range, and the bound holds for the worst one. Does the car drift 0.55 to the right in 10 s?
variables: [offset]
parameters: {gain: 2, sigma: 0.3}
disturbances: {wind: [-0.1, 0.1]}
drift: [-gain*offset + wind]
diffusion: [[sigma]]
initial: abs(offset) <= 0.1
unsafe: offset >= 0.55
horizon: 10
