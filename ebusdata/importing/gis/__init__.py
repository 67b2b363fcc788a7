"""GeoJSON, GeoPackage and shapefiles as tables with WKT, so that they are checked like any other."""

from ebusdata.importing.gis.table import gis_table, is_gis_file
