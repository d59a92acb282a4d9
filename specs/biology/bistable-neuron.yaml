# Source: the FitzHugh-Nagumo model, in its bistable regime.
name: bistable-neuron
description: Does noise carry a neuron from one rest state to the other?
variables: [u, v]
parameters: {sigma: 0.2}
drift: [u - u^3 - v, u - 3*v]
diffusion: [[sigma, 0], [0, sigma]]
initial: {u: -sqrt(2/3), v: -sqrt(2/27)}
unsafe: (u - sqrt(2/3))^2 + (v - sqrt(2/27))^2 <= 0.1^2
horizon: 100
