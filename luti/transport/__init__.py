"""Transport: travel demand, road assignment and transit assignment."""
