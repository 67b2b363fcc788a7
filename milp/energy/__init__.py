"""The hard day, solar and storage: the blocks that they add to the MILP, and their search and bound."""
