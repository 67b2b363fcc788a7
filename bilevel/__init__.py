"""The two levels together: methods, scoring, stored simulator runs. `ebusplan` is its public face."""
