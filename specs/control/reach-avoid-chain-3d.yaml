# Source: a reach-avoid benchmark of Kong et al.
name: reach-avoid-chain-3d
description: A chain with multiplicative noise. It must reach the goal without mishap.
variables: [x1, x2, x3]
drift:
  - -1.5*x1 + x2
  - -x1 - 1.5*x2 + x3
  - -x2 - 1.5*x3
diffusion:
  - [0.2*x1, 0, 0]
  - [0, 0.2*x2, 0]
  - [0, 0, 0.2*x3]
domain: {x1: [-100, 100], x2: [-100, 100], x3: [-100, 100]}
initial: {x1: [45, 55], x2: [-55, -45], x3: [50, 60]}
unsafe: {x1: [-100, -80], x3: [-100, -80]}
goal: {x1: [-25, 25], x2: [-25, 25], x3: [-25, 25]}
