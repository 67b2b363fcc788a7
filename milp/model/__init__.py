"""The upper level as a problem: its data, rules, costs and formulation."""
