"""The hourly model and the schedule of single buses, brought to agree."""
