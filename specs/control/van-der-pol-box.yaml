# Source: a Van der Pol benchmark of the PRoTECT tool.
name: van-der-pol-box
description: From the worst start in a wide box, failure is nearly certain.
variables: [x1, x2]
drift: [x2, -x1 + (1 - x1^2)*x2]
diffusion: [[1, 0], [0, 1]]
domain: {x1: [-6, 6], x2: [-6, 6]}
initial: {x1: [-4.5, 4.5], x2: [-4.5, 4.5]}
unsafe: abs(x1) >= 5 or abs(x2) >= 5
horizon: 13
