"""The buses of one day in a GTFS feed."""
