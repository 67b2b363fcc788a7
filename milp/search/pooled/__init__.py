"""The search where buses are pooled: lines interact through the buses, batteries and piles of a station.

From the inside out: `equipment` gives a station the cheapest fleet, piles and charging for its lines' load;
`assignment` moves lines among stations and `rounding` changes their levels, by annealing on that cost;
`relaxation` is the linear programme that guides them, and `dual_table` prices any station from its duals;
`siting` chooses the stations; and `search` takes them in turn.

Costs are in $ a day and charge is in bus-hours on a pile. A slot is an operating hour or a group of night
hours (`Day`). A *load* is one vector: the buses in service in each operating hour, the charge used by the end
of each, and the day's whole charge. A station's load is the sum of its lines'.
"""
