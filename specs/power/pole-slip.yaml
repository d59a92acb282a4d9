# Source: the swing equation, in per-unit speed.
name: pole-slip
description: One generator on an infinite bus, with noisy power. Does it lose synchronism in two seconds?
variables: [delta, omega]
parameters: {base: 120*pi, H: 5, D: 5, Pm: 0.9, Pmax: 2.1, sigma: 0.2}
drift: [base*(omega - 1), (Pm - Pmax*sin(delta) - D*(omega - 1))/(2*H)]
diffusion: [[0], [sigma/(2*H)]]
initial: {delta: asin(Pm/Pmax), omega: 1}
unsafe: delta >= pi - asin(Pm/Pmax)
horizon: 2
