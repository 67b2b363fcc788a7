"""The surrogate inside a MILP."""
