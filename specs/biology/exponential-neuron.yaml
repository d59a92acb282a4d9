# Source: the exponential integrate-and-fire model.
name: exponential-neuron
description: A neuron in volts, siemens and farads. Does it spike within half a second?
variables: [v]
parameters: {C: 1e-9, gL: 30e-9, EL: -70e-3, VT: -50e-3, slope: 2e-3, I: 0.3e-9, sigma: 4e-3}
drift: (gL*(EL - v) + gL*slope*exp((v - VT)/slope) + I)/C
diffusion: sigma*sqrt(2*gL/C)
initial: v == EL
unsafe: v >= -30e-3
horizon: 0.5
