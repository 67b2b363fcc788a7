"""Land use: where people and jobs settle, and the rents that they pay."""
