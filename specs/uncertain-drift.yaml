name: uncertain-drift
description: >
  A queue drains at a speed k that is constant but known only to a range. Does it fill up before it
  empties? The worst case is k = 6 from x = 1, where the probability is (e^3 - 1)/(e^6 - 1) = 0.0474.
variables: [x]
parameters: {k: [6, 8], sigma: 2}
drift: [-k]
diffusion: [[sigma]]
domain: 0 <= x <= 2
initial: 0.5 <= x <= 1
unsafe: x >= 2
