# Source: the Cramer-Lundberg model, whose ruin probability is exp(-10)/1.25 here.
name: ruin-exponential-claims
description: Premiums come in steadily, and claims of random size go out. Is the insurer ever ruined?
variables: [U]
parameters: {lam: 1, mu: 10000, loading: 0.25}
drift: (1 + loading)*lam*mu
jumps:
  - rate: lam
    draw: {Y: {law: exponential, mean: mu}}
    size: [-Y]
initial: U == 500000
unsafe: U <= 0
