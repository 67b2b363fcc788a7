"""Map matching: a timetable's routes on the road network."""
