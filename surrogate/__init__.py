"""A learned stand-in for the simulator, and its place inside the MILP. `ebusplan` is its public face."""
