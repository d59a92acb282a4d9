# Source: Stommel's two-box model, with additive noise.
name: ocean-tipping
description: Does an ocean's circulation pass its tipping point?
variables: [x]
parameters: {lambda: 0.2, sigma: 0.15}
drift: lambda - abs(1 - x)*x
diffusion: sigma
initial: x == (1 + sqrt(1 + 4*lambda))/2
unsafe: x <= (1 + sqrt(1 - 4*lambda))/2
horizon: 10
