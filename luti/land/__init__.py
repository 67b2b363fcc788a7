"""Land use: the location of residents and jobs, and the rents that they pay."""
