"""What an agency calls the routes of a city."""

from collections.abc import Collection

from ebusdata.importing.gtfs.day import ServiceDay


def route_aliases(day: ServiceDay, route_ids: Collection[str]) -> dict[str, dict[str, list[str]]]:
    """Under `route_id` and `route_short_name`: each of the feed's, and those of `route_ids` that it means.

    A feed route that runs that day, but is not among `route_ids`, has an empty list.
    """
    kept = set(route_ids)
    aliases: dict[str, dict[str, list[str]]] = {"route_id": {}, "route_short_name": {}}
    for route in day.trips.drop_duplicates("route_id").sort_values("route_id").itertuples():
        for kind, alias in (("route_id", route.feed_route_id), ("route_short_name", route.short_name)):
            if alias:
                aliases[kind].setdefault(alias, []).extend({route.route_id} & kept)
    return aliases
