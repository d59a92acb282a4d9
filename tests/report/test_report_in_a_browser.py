"""The page of `check --report`, as Chromium lays it out."""

import base64
import itertools
import json
import os
import shutil
import subprocess

import pytest

from sdeverify import Verdict
from sdeverify.core.spec import Document, Overrides
from sdeverify.core.verdict import Failure, Result, Tail
from sdeverify.report import html
from sdeverify.report.checked import Checked

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = [
    *("--headless", "--disable-gpu", "--no-first-run", "--remote-debugging-pipe"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
]
MARKUP = "\"><script>document.title='run'</script><img src=x><b>bold</b> &amp; $x$"

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not BROWSER, reason="needs Chromium on the PATH; on Debian, apt-get install chromium"),
]


class Tab:
    """Speaks the DevTools protocol over the browser's pipes."""

    def __init__(self, process):
        self._process, self._numbers, self._unread, self._session = process, itertools.count(), b"", {}
        self.events = []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)

    def call(self, method, **parameters):
        request = {"id": next(self._numbers), "method": method, "params": parameters, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        self._process.stdin.flush()
        while (message := self._read()).get("id") != request["id"]:
            pass
        return message["result"]

    def open(self, path):
        for domain in ("Page", "Network"):
            self.call(f"{domain}.enable")
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not any(event.get("method") == "Page.loadEventFired" for event in self.events):
            self._read()

    def value(self, expression):
        return self.call("Runtime.evaluate", expression=expression, returnByValue=True)["result"]["value"]

    def each(self, selector, expression):
        return self.value(f"[...document.querySelectorAll({json.dumps(selector)})].map(e => {expression})")

    def _read(self):
        while b"\0" not in self._unread:
            chunk = self._process.stdout.read1()
            assert chunk, "the browser has ended"
            self._unread += chunk
        message, _, self._unread = self._unread.partition(b"\0")
        self.events.append(json.loads(message))
        return self.events[-1]


def batch():
    keys = {"variables": ["x"], "parameters": {"edge": 1}, "drift": "-edge", "diffusion": 1, "horizon": 1}
    spec = {"name": MARKUP, "description": MARKUP, **keys, "initial": "x == 1", "unsafe": "x >= 2"}
    document = Document(json.dumps(spec), "folder/" * 30 + "spec.yaml")
    result = Result("finite", 0.04, "polynomial", 8, 2.5, 0.03, Tail(1.0, 1.0, 0.01))
    for edge, outcome, risk in (("0.5", "unsafe", 0.2), ("1", "unknown", 0.1), ("9", "safe", 1e-9)):
        figures = {"upper_bound": 1.1 * risk, "lower_bound": 0.9 * risk, "threshold": 0.1, "horizon": 1.0}
        verdict = Verdict(MARKUP, outcome, results=(result,), notes=(MARKUP,), **figures)
        yield Checked(verdict, document, Overrides({"edge": edge}), {"edge": edge}, has_own_file=True)
    yield Checked(Verdict("W" * 200, "error", MARKUP, error=Failure(MARKUP, 3, 7)))


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("browser")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(html, "MOST_CHARTS", 0)
        (folder / "report.html").write_text(html.render_report(list(batch())), encoding="utf-8")
    flags = [*FLAGS, f"--user-data-dir={folder}/profile", *(["--no-sandbox"] if os.geteuid() == 0 else [])]
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", BROWSER, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            tab = Tab(process)
            tab.folder = folder
            tab.open(folder / "report.html")
            yield tab
        finally:
            process.terminate()


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_fits_the_screen(tab, width):
    tab.call(
        "Emulation.setDeviceMetricsOverride", width=width, height=800, deviceScaleFactor=1, mobile=width < 500
    )
    picture = tab.call("Page.captureScreenshot", captureBeyondViewport=True)["data"]
    (tab.folder / f"{width}.png").write_bytes(base64.b64decode(picture))  # for a person to look at
    assert tab.value("innerWidth") == width >= tab.value("document.documentElement.scrollWidth")
    edges = "[e.getBoundingClientRect().left, e.getBoundingClientRect().right]"
    shown = tab.each("img, pre, .claim, .badge, .tick, .limit, td", edges)
    assert len(shown) > 40 and all(0 <= left < right <= width for left, right in shown)
    images = tab.each("img", "[e.naturalWidth, e.width]")
    assert len(images) == 2 and all(natural > 1000 and drawn >= 300 for natural, drawn in images)
    ticks = tab.each("section:first-of-type .tick", edges)
    assert all(left[1] < right[0] for left, right in itertools.pairwise(sorted(ticks)))


def test_markup_in_a_spec_stays_text_and_nothing_is_loaded(tab):
    assert tab.value("document.title") == "sdeverify: 4 specs"
    assert tab.each("script, b, img:not([src^='data:'])", "e.tagName") == []
    assert tab.each("li", "e.innerText") == [MARKUP] * 3
    assert tab.each("h2", "e.innerText")[0] == f"{MARKUP} (edge = 0.5) unsafe"
    requests = [event["params"] for event in tab.events if event.get("method") == "Network.requestWillBeSent"]
    assert {request["request"]["url"].partition(":")[0] for request in requests} == {"file", "data"}
    assert sum(request["request"]["url"].startswith("file:") for request in requests) == 1


def test_a_link_of_the_table_leads_to_its_spec(tab):
    tab.value("document.querySelectorAll('td a')[1].click() || true")
    assert tab.each("section:target h2 .badge", "e.innerText") == ["unknown"]
