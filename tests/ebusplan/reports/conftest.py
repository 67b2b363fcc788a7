import json
import os
import select
import shutil
import subprocess

import pytest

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
