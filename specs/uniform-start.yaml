name: uniform-start
description: >
  A population that starts anywhere from 0.5 to 1.5 with equal chance. From x it reaches 2 with probability
  (x/2)^5, so the worst case is 0.2373 and the average, which is bounded here, is 91/1536 = 0.0592.
variables: [x]
parameters: {sigma: sqrt(2)/2}
drift: [-x]
diffusion: [[sigma*x]]
domain: x >= 0
initial: 0.5 <= x <= 1.5
initial_distribution: uniform
unsafe: x >= 2
