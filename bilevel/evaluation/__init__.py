"""From a candidate service to its score: the simulator, the store of its runs, and the upper level."""
