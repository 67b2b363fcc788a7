"""Road assignment, by logit path choice or user equilibrium."""
