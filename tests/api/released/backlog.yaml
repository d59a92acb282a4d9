variables: [x]
parameters: {drain: 0.5}
drift: -drain
diffusion: 1
domain: 0 <= x <= 4
initial: x == 1
unsafe: x >= 4
threshold: 0.05
