"""The choice of stations, whoever owns the buses.

`estimate` prices any station without solving it, `annealing` proposes stations on those prices, and `search`
has a kernel solve them and keeps the cheaper ones.
"""
