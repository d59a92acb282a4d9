# Source: Brownian motion with drift, whose first passage time is inverse Gaussian.
name: reach-by-deadline
description: It fails unless it reaches 1 by time 2.
variables: [x]
drift: 1
diffusion: 0.5
initial: x == 0
goal: x >= 1
horizon: 2
