# Source: the chemical Langevin form of the SIR model.
name: sir-three-states
description: An epidemic with all three compartments (days). Are 220 ever ill at once?
variables: [S, I, R]
parameters: {beta: 0.5, gamma: 0.25}
definitions:
  N: S + I + R
  infection: beta*S*I/N
  recovery: gamma*I
drift: [-infection, infection - recovery, recovery]
diffusion:
  - [-sqrt(infection), 0]
  - [sqrt(infection), -sqrt(recovery)]
  - [0, sqrt(recovery)]
domain: [S >= 0, I >= 0, N >= 1]
initial: {S: 990, I: 10, R: 0}
unsafe: I >= 220
horizon: 40
