"""Several methods on one city, over several seeds."""
