"""The kernels where each route owns its buses: routes interact only through the piles of a station.

From the inside out: `charge_deficit` and `route` optimise one route; `station` shares a
station's piles among its routes; `dual_table` prices any station without solving it; `improvement` chooses
the stations.

Costs are in $ a day and charge is in bus-hours on a pile. A slot is an operating hour or a group of night
hours (`Day`). `duals`, `(slots,)`, are the Lagrange multipliers on a station's piles, in $ a bus-hour.
"""
