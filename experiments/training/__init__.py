"""Training a surrogate outside a solve, and measuring it on runs left out."""
