import shutil

import pytest

from infra.workspace import Workspace
from sweeps.analysis.results import Conclusion
from sweeps.ledger.leaderboard import Leaderboard
from sweeps.reporting.report.page import render
from tests.ledgers import make_ledger

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
HOSTILE = ["<script>alert(1)</script>", '"><img src=x onerror=alert(1)>', "</svg></title>$\\frac{1}$ {{ 7*7 }} 뇌파"]

_OVERFLOWING = "boxes => boxes.filter(box => box.scrollWidth > box.clientWidth + 1).length"


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield launched
        launched.close()


@pytest.fixture
def show(browser, tmp_path):
    """Opens a ledger's report, and fails where it asked for anything or upset the browser."""
    tab, file, events = browser.new_page(viewport={"width": 1100, "height": 900}), tmp_path / "report.html", []
    tab.on("request", lambda request: events.append(request.url))
    tab.on("console", lambda message: events.append(message.text))
    tab.on("pageerror", lambda error: events.append(str(error)))

    def opened(ledger):
        file.write_text(render(Conclusion.of(ledger, Workspace(tmp_path))), encoding="utf-8")
        tab.goto(file.as_uri())
        return tab

    yield opened
    tab.close()
    assert events == [file.as_uri()]


@pytest.mark.parametrize("task", ["classify", "events", "screen"])
def test_the_page_stands_alone_and_leads_with_the_verdict(show, tmp_path, task):
    tab = show(make_ledger(tmp_path, task=task, subjects=6, trials=2))
    assert tab.locator("section").first.get_attribute("id") == "verdict"
    box = tab.locator("#verdict").bounding_box()
    assert box["y"] + box["height"] < 900
    assert tab.locator("#calibration svg.plot").bounding_box()["width"] > 300
    for width in (1100, 400):
        tab.set_viewport_size({"width": width, "height": 900})
        assert tab.evaluate("document.documentElement.scrollWidth") <= width
        assert tab.eval_on_selector_all("#verdict .wide, #leaderboard .wide", _OVERFLOWING) == 0


def test_hostile_names_stay_text(show, tmp_path):
    subjects = [f"{name}{at}" for at in range(3) for name in HOSTILE]
    params = {HOSTILE[0]: HOSTILE[1]}
    ledger = make_ledger(tmp_path, classes=HOSTILE, subjects=subjects, notes=HOSTILE, params=params, trials=2)
    checks = [{"name": name, "flagged": True, "detail": name, "values": {name: 1.0}} for name in HOSTILE]
    ledger.put_note("audit", {"sweep": "made-up", "trial": Leaderboard(ledger).ranked()[0].number, "checks": checks})
    tab = show(ledger)
    assert tab.locator("script, img, [onerror]").count() == 0
    for part in ("verdict", "roc", "confusion", "subjects", "data", "audit", "methods"):
        text = tab.locator(f"#{part}").inner_text()
        assert all(name in text for name in HOSTILE), part
    assert HOSTILE[1] in tab.locator("#leaderboard").inner_text()
