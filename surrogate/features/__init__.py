"""From simulator runs to training examples."""
