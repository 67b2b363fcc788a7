"""Choosing the service at given stations, where steps, floors or a network tie its hours together."""
