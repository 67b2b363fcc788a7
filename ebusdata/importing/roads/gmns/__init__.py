"""Roads from the tables of the General Modeling Network Specification."""

from ebusdata.importing.roads.gmns.tables import LINK_COLUMNS, LINK_ENDS, NODE_COLUMNS, read_gmns
