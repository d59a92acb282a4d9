name: toggle-switch
description: >
  Two genes repress each other through Hill functions. The switch starts with u high and v low.
  Does noise bring v level with u within 10 time units?
variables: [u, v]
parameters: {alpha: 3, sigma: 0.2}
drift: [alpha/(1 + v^2) - u, alpha/(1 + u^2) - v]
diffusion: [[sigma*u, 0], [0, sigma*v]]
domain: {u: [0, 6], v: [0, 6]}
initial: {u: [2.5, 2.7], v: [0.3, 0.5]}
unsafe: v >= u
horizon: 10
