"""`--only` and `--without` reach both commands that read a feed."""

from pathlib import Path

import pandas as pd

FILES = {
    "feed/routes.txt": "route_id,route_type\ntown,3\ncoach,200\n",
    "feed/trips.txt": "route_id,service_id,trip_id\ntown,day,1\ncoach,day,2\n",
    "feed/stop_times.txt": "trip_id,departure_time,stop_id,stop_sequence\n"
    "1,07:00:00,a,1\n1,07:05:00,b,2\n2,08:00:00,a,1\n2,08:05:00,b,2\n",
    "feed/stops.txt": "stop_id,stop_lon,stop_lat\na,10,50\nb,10.02,50\n",
    "feed/calendar_dates.txt": "service_id,date,exception_type\nday,20240918,1\n",
    "nodes.csv": "node_id,x_coord,y_coord\n1,10,50\n2,10.02,50\n",
    "links.csv": "from_node_id,to_node_id\n1,2\n",
    "zones.csv": "zone_id,population,lon,lat\nwest,900,10,50.001\neast,900,10.02,50.001\n",
}


def test_routes_are_chosen_on_the_command_line(command):
    Path("feed").mkdir()
    for name, text in FILES.items():
        Path(name).write_text(text, encoding="utf-8")
    assert command("timetable", "feed", "--only", "route_type=200").out.split()[1:] == ["coach,8,1"]
    files = [f"--{name}={name}.csv" for name in ("nodes", "links", "zones")]
    assert command("import", "city", "--gtfs=feed", *files, "--without", "route_id=coach").code == 0
    assert list(pd.read_csv("city/routes.csv")["route_id"]) == ["town"]
