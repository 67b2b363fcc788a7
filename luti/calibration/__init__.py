"""Fitting the simulator to the base year."""
