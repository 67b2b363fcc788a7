"""The surrogates: the network, the simpler models that it has to beat, and their files."""
