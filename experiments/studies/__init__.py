"""Optuna studies over any setting."""
