"""Lower bounds, and the smaller models that they leave to branch and bound."""
