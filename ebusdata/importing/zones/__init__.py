"""Zones: reading them in any format, merging them and joining them to the roads."""
