# Source: Vasicek's short-rate model.
name: two-rates-together
description: Are two independent rates above 3% at the same moment within 90 trading days?
variables: [r1, r2]
parameters: {a: 20, mu: 0.02, sigma: 0.03}
drift: [a*(mu - r1), a*(mu - r2)]
diffusion: [[sigma, 0], [0, sigma]]
initial: {r1: 0.02, r2: 0.02}
unsafe: r1 >= 0.03 and r2 >= 0.03
horizon: 90/252
