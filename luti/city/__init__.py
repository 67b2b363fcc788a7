"""A city's tables: reading, writing and importing them."""

from luti.city.city import City, city_title
from luti.city.fingerprints import fingerprint
from luti.city.folder import read_city, read_service, write_city
from luti.city.gtfs.day import Timetable, timetable
from luti.city.importing.assemble import import_city
