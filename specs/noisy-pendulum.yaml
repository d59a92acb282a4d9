name: noisy-pendulum
description: A damped pendulum under a random torque. Does it swing up to the horizontal within 5 s?
variables: [theta, omega]
parameters: {gravity: 1, damping: 1, sigma: 0.7}
drift: [omega, -gravity*sin(theta) - damping*omega]
diffusion: [[0], [sigma]]
domain: [abs(theta) <= pi/2, abs(omega) <= 3]
initial: {theta: [-0.2, 0.2], omega: [-0.2, 0.2]}
unsafe: abs(theta) >= pi/2
horizon: 5
