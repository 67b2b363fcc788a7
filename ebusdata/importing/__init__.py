"""Making a city from a timetable, roads and zones."""
