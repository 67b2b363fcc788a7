"""The upper level as one MILP. Each rule or technology is a block of columns, rows and costs, in one file.

`formulation` joins the blocks of one day, and `assembly` adds the others. `extensions` holds those that are
written against `Decisions` alone, as a user's own are.
"""
