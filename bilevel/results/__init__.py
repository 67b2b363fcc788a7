"""A finished plan: in memory, as a folder, and under verification."""
