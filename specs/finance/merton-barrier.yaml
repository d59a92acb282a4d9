# Source: Merton's jump diffusion.
name: merton-barrier
description: A share with lognormal jumps. Does it halve within a year?
variables: [S]
parameters: {r: 0.1, sigma: 0.2, lam: 0.8, sj: 0.5, k: lam*(exp(sj^2/2) - 1)}
drift: (r - k)*S
diffusion: sigma*S
jumps:
  - rate: lam
    draw: {J: {law: normal, mean: 0, sd: sj}}
    size: [S*(exp(J) - 1)]
initial: S == 100
unsafe: S <= 50
horizon: 1
