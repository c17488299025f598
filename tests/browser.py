"""Headless Chromium, driven through a pipe by its DevTools protocol."""

import json
import os
import select
import shutil
import subprocess
from itertools import count

PROGRAM = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
_FLAGS = [
    "--headless",
    "--remote-debugging-pipe",
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


class Browser:
    def __init__(self, profile):
        flags = [*_FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        # It reads descriptor 3 and writes descriptor 4.
        words = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh", PROGRAM, *flags]
        self._process = subprocess.Popen(
            words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, env=dict(os.environ)
        )
        self._ids, self._unread, self._session, self._events = count(1), b"", {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable")

    def close(self):
        self._process.stdin.close()
        try:
            self._process.wait(30)
        finally:
            self._process.kill()
            self._process.stdout.close()

    def call(self, method, **parameters):
        request = {"id": next(self._ids), "method": method, "params": parameters, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        while (answer := self._receive()).get("id") != request["id"]:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def open(self, path, width=1200, media="screen"):
        size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.call("Emulation.setEmulatedMedia", media=media)
        self._events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not (self.events("Page.loadEventFired") and self.events("Page.frameNavigated")):
            self._receive()
        self.evaluate("window.drawn")

    def pointer(self, kind, x, y, **more):
        """Moves, presses or releases the mouse, at a place in the window."""
        self.call("Input.dispatchMouseEvent", type=f"mouse{kind}", x=x, y=y, **more)

    def drag(self, start, end):
        left = {"button": "left", "buttons": 1}
        self.pointer("Moved", *start)
        self.pointer("Pressed", *start, clickCount=1, **left)
        for share in (0.5, 1):
            here = (a + share * (b - a) for a, b in zip(start, end, strict=True))
            self.pointer("Moved", *here, **left)
            self.evaluate("new Promise(done => setTimeout(done, 200))")
        self.pointer("Released", *end, clickCount=1, **left)

    def wait_for(self, script):
        """The script's value, once that is true."""
        return self.evaluate(
            f"""(async () => {{ for (let n = 0; n < 600; n++) {{
                const found = {script}; if (found) return found;
                await new Promise(done => setTimeout(done, 50)); }} }})()"""
        )

    def problems(self):
        """The page's errors, and its requests for anything but itself."""
        logged = [each["entry"] for each in self.events("Log.entryAdded")]
        # Without a graphics card, Chromium remarks on the speed of WebGL.
        logged = [each for each in logged if each["source"] != "rendering"]
        printed = [e for e in self.events("Runtime.consoleAPICalled") if e["type"] == "error"]
        urls = [each["request"]["url"] for each in self.events("Network.requestWillBeSent")]
        fetched = [url for url in urls[1:] if not url.startswith(("data:", "blob:"))]
        return [*logged, *printed, *self.events("Runtime.exceptionThrown"), *fetched]

    def evaluate(self, script):
        found = self.call(
            "Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True
        )
        assert "exceptionDetails" not in found, found
        return found["result"].get("value")

    def events(self, method):
        """Those since the page was opened."""
        return [event["params"] for event in self._events if event.get("method") == method]

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], 120)[0], "the browser is silent"
            more = self._process.stdout.read(1 << 20)
            assert more, "the browser has ended"
            self._unread += more
        message, _, self._unread = self._unread.partition(b"\0")
        self._events.append(json.loads(message))
        return self._events[-1]
