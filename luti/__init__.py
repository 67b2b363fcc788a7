"""The lower level: a land-use and transport simulator that answers a `Service` with a `Response`."""

MODEL_VERSION = 3
"""Rises when a release gives other answers for the same city, settings and service."""
