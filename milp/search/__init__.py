"""The ways to solve the model. `driver` picks one, and `searcher` holds what they share."""
