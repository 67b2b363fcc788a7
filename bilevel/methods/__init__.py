"""The methods that search for a plan, and the finish that they all share."""
