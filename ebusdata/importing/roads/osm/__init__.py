"""Roads from an OpenStreetMap extract."""

from ebusdata.importing.roads.osm.links import read_osm
