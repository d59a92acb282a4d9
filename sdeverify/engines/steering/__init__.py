"""Lower bounds at any number of states, by steering a Gaussian law into the unsafe set."""
