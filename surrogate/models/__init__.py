"""What a surrogate is: its prediction, the trainable parts of the network, and its stored form."""
