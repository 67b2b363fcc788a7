"""Generated cities: believable in shape and size, and holding no observed data."""

from luti.city.generate.assemble import generate_city
from luti.city.generate.sizes import KINDS
