# Source: the constant elasticity of variance model.
name: cev-default
description: A forward price. Is it absorbed at zero within a year?
variables: [F]
parameters: {alpha: 1.75, beta: 0.23}
drift: 0
diffusion: alpha*F^beta
domain: F >= 0
initial: F == 2.1
unsafe: F <= 0
horizon: 1
