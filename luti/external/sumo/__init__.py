"""SUMO as the lower level: an adapter from a timetable to `demand.csv`."""
