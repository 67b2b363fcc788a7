"""Coordinates, distances and geometry."""
