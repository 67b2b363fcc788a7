"""The trust-region subproblem, whose solution is the next proposal."""
