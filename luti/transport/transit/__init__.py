"""Transit assignment: itineraries by bus, and the riders and energy of each route."""
