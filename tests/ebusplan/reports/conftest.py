import json
import os
import select
import shutil
import subprocess
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import ebusplan

HOSTILE = (
    "</script><img src=x onerror=window.pwned=1>",
    "<a href='https://example.invalid'>x</a>",
    r"$\frac{$ &lt; %{x} {{ 7 }}",
    "<!--<b>é\x07",
)
FLAGS = (
    *(
        "--headless",
        "--disable-gpu",
        "--disable-3d-apis",
        "--disable-quic",
        "--no-first-run",
        "--disable-sync",
    ),
    *("--disable-background-networking", "--disable-component-update", "--disable-dev-shm-usage"),
    *("--host-resolver-rules=MAP * ~NOTFOUND", "--hide-scrollbars", "--remote-debugging-pipe"),
)
PATIENCE_SECONDS = 180
DRAWN = """new Promise(function check(done) {
    document.body && "drawn" in document.body.dataset ? done() : setTimeout(check, 50, done) })"""


class Browser:
    """Chromium, driven through its DevTools protocol over a pipe."""

    def __init__(self, program, profile):
        as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
        # Chromium reads descriptor 3 and writes descriptor 4.
        shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
        command = [*shell, program, *FLAGS, *as_root, f"--user-data-dir={profile}"]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.unread, self.events, self.session = b"", [], {}
        tab = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **tab, flatten=True)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def call(self, method, **parameters):
        request = {"id": 1, "method": method, "params": parameters, **self.session}
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        self.process.stdin.flush()
        while "id" not in (message := self._receive()):
            pass
        assert "error" not in message, message
        return message["result"]

    def open(self, path, width=1280):
        self.call(
            "Emulation.setDeviceMetricsOverride", width=width, height=900, deviceScaleFactor=1, mobile=False
        )
        self.url = path.as_uri()
        self.events.clear()
        self.call("Page.navigate", url=self.url)
        while not self._heard("Page.loadEventFired"):
            self._receive()
        if not self.errors:
            self.evaluate(DRAWN)

    def evaluate(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, awaitPromise=True, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    @property
    def errors(self):
        logged = [event["entry"] for event in self._heard("Log.entryAdded")]
        return [
            *self._heard("Runtime.exceptionThrown"),
            *(
                call
                for call in self._heard("Runtime.consoleAPICalled")
                if call["type"] in ("error", "warning")
            ),
            *(entry for entry in logged if entry["level"] == "error"),
        ]

    @property
    def requests(self):
        """For anything but the page itself and what is written in it."""
        urls = [event["request"]["url"] for event in self._heard("Network.requestWillBeSent")]
        return [url for url in urls if url != self.url and not url.startswith(("data:", "blob:"))]

    def close(self):
        # Chromium leaves when its pipe closes.
        try:
            self.process.communicate(timeout=30)
        finally:
            self.process.kill()

    def _heard(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def _receive(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], PATIENCE_SECONDS)[0], "Chromium is silent"
            chunk = os.read(self.process.stdout.fileno(), 1 << 20)
            assert chunk, "Chromium has closed"
            self.unread += chunk
        message, _, self.unread = self.unread.partition(b"\0")
        self.events.append(json.loads(message))
        return self.events[-1]


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None or os.name != "posix":
        pytest.skip("no Chromium on PATH, or no POSIX shell to start it")
    browser = Browser(program, tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


@pytest.fixture(scope="session")
def hostile():
    return HOSTILE


@pytest.fixture(scope="session")
def city():
    """`tiny`, with every kind of name replaced by markup."""
    city = ebusplan.example("tiny", settings={"solve.polish": 1, "search.effort": 0.1, "search.gap": 0.02})
    renamed = {
        "route_id": dict(zip(city.route_ids, HOSTILE, strict=True)),
        "site_id": {site: f"{HOSTILE[2]}{site}" for site in city.sites["site_id"]},
        "zone_id": {"Z1": HOSTILE[0]},
    }
    names = ("zones", "routes", "route_links", "route_stops", "frequencies", "sites", "distances", "lines")
    tables = {name: getattr(city, name).replace(renamed) for name in names}
    for name in ("routes", "sites"):
        tables[name]["name"] = HOSTILE[0]
    return replace(city, name=HOSTILE[0], assumptions=HOSTILE[:3], **tables)


@pytest.fixture(scope="session")
def simulator(city):
    """With all that a map needs. More buses move people to the first zone, and ease the first road."""

    def simulate(service):
        running, gain = service.running * 1.0, service.frequency.sum() / city.today.frequency.sum()
        demand = 200 * np.sqrt(service.frequency / 6)
        zones = city.zones.astype({"population": float}).assign(accessibility=30 * gain)
        zones.loc[zones.index[0], "population"] *= gain
        zones["bus_accessibility"] = 10 * gain
        zones["benefit"] = (gain - 1) * (np.arange(len(zones)) - 2)
        ratios = np.where(np.arange(len(city.links)) < 2, 0.4 / gain, 0.4)
        return ebusplan.Response(
            *(demand, 18 * running, demand, 40 * running),
            indicators={"boardings": demand.sum(), HOSTILE[0]: gain},
            warnings=HOSTILE[:2],
            zones=zones[["zone_id", "population", "jobs", "accessibility", "bus_accessibility", "benefit"]],
            links=pd.DataFrame({"link_id": city.links["link_id"], "delay_ratio": ratios}),
        )

    return simulate


@pytest.fixture(scope="session")
def run_folder(city, simulator, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    ebusplan.solve(
        city, method="fixed", simulator=simulator, out=folder, settings={"solve.check_noise": False}
    )
    return folder


@pytest.fixture(scope="session")
def run(run_folder):
    """With a prediction added to its history, as the surrogate method would have made."""
    run = ebusplan.load_run(run_folder)
    predicted = (0.99 * run.history["objective"]).where(run.history["kind"] != "today")
    return replace(run, history=run.history.assign(predicted_objective=predicted))


@pytest.fixture(scope="session")
def sited():
    """A plan for given demand, with no city and no coordinates."""
    demand = pd.DataFrame({"route_id": ["007", "NA"], "hour": 8, "demand": 300, "energy_kwh": 20})
    return ebusplan.site(demand, pd.DataFrame({"route_id": ["007", "NA"], "site_id": "depot", "km": 2.5}))


@pytest.fixture(scope="session")
def comparison_folder(city, simulator, tmp_path_factory):
    folder = tmp_path_factory.mktemp("comparison")
    ebusplan.compare(city, out=folder, seeds=1, methods="fixed,iterative", max_runs=3, simulator=simulator)
    return folder


@pytest.fixture(scope="session")
def study_folder(city, simulator, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    config = {
        "study": {"sampler": "grid", "description": HOSTILE[0]},
        "settings": {"solve": {"method": "fixed"}},
        "space": {"planning": {"bus_cost": [60, 120]}},
    }
    with patch("ebusplan.reports.write_run_report"):
        ebusplan.study(config, out=folder, city=city, simulator=simulator)
    return folder
