"""Files in and out: tables, cities, importers and generators. It imports no other package of ours."""
