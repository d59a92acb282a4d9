# Source: the Cramer-Lundberg model.
name: ruin-unit-claims
description: An insurer whose claims all have one size. Is it ever ruined?
variables: [U]
drift: 1.25
jumps: [{rate: 1, size: [-1]}]
initial: U == 25
unsafe: U <= 0
