# Source: a linear oscillator forced by an Ornstein-Uhlenbeck process, as in random vibration.
name: tower-in-wind
description: A damped structure driven by coloured wind. Does it sway too far?
variables: [f, x, v]
drift: [-0.5*f, v, f - x - 0.5*v]
diffusion: [[1], [0], [0]]
initial: {f: -2.5, x: 0, v: 0}
unsafe: abs(x) >= 5
horizon: 30
