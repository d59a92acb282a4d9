"""Lower bounds from the price, in relative entropy, of steering paths into the unsafe set."""
