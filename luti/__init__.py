"""The lower level: a land-use and transport simulator that answers a `Service` with a `Response`."""
