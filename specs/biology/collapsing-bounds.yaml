# Source: the leaky drift-diffusion model of decisions, with collapsing bounds.
name: collapsing-bounds
description: Evidence builds up between two bounds that close in. Is the decision wrong?
variables: [x]
parameters: {v: 1.3428, leak: 0.482, B: 1.811, k: 1.992}
drift: v - leak*x
diffusion: 1
domain: abs(x) <= B*exp(-k*t)
initial: x == 0
unsafe: x <= -B*exp(-k*t)
horizon: 2
