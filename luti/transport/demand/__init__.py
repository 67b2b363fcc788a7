"""Travel demand: trip generation, time of day and mode choice."""
