"""From observations to a trained surrogate: the network, the simpler models, and their optimiser."""
