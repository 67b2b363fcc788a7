"""Comparisons of methods and Optuna studies, in one process or on a Dask cluster."""
