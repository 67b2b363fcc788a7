"""Road networks from GMNS tables and from OpenStreetMap."""
