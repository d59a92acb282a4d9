# Two independent ways to fail, one of which closes on x^2 + y^2, and a state z that acts on neither.
variables: [x, y, w, z]
drift: {x: -x + y, y: -x - y, w: -w, z: w - z}
diffusion: {x: [x, 0], y: [y, 0], w: [0, w]}
initial: ["(x - 1.5)^2 + y^2 <= 0.25", w == 1, z == 0]
unsafe: x^2 + y^2 >= 16 or w >= 2
