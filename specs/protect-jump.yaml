name: protect-jump
description: >
  A room's temperature under a controller, with Brownian noise and Poisson jumps. The example is from the
  PRoTECT tool, whose published bound is 3.1e-7.
variables: [x]
drift: [0.001874418*x^2 - 0.269172064*x + 4.3416]
diffusion: [[0.1]]
jumps: [{rate: 0.1, size: [0.1]}]
domain: 1 <= x <= 50
initial: 19.5 <= x <= 20
unsafe: x <= 17 or x >= 23
horizon: 5
