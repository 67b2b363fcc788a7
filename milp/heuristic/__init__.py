"""The search, which uses the problem's structure: routes meet only at stations.

`backlog` and `route` schedule one route, `station` lets routes share piles, `prices` estimates any station
without solving it, `siting` and `improvement` choose the stations, `totals` meets the cap and the floor, and
`bound` proves how good the result is.
"""
