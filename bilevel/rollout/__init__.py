"""Electrifying a network in stages: the order of its lines and stations, and a run for each stage."""
