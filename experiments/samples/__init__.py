"""Simulator runs made ahead of any solve, to train on."""
