"""A city's tables: reading, checking and writing them."""

from ebusdata.city.city import City, city_title
from ebusdata.city.fingerprints import fingerprint, timetable_fingerprint
from ebusdata.city.folder import read_city, read_service, write_city
