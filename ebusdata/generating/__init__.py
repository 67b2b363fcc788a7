"""Generated cities: believable in shape and size, and holding no observed data."""

from ebusdata.generating.assemble import generate_city
from ebusdata.generating.sizes import KINDS
