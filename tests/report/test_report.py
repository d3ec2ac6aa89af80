import html
import json
import os
import re
import shutil
import socket
import subprocess
from html.parser import HTMLParser

import pytest

from macrosweep.report import facts
from macrosweep.sweeps.analysis.results import Results
from tests.known_sweeps import known_sweep
from tests.solved_sweeps import ODD_NAMES, solved_sweep

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.figures, self.text = set(), [], [], ""
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]
        self.figures += [value for name, value in attrs if name == "alt"]

    def handle_data(self, data):
        self.text += f"{data} "


@pytest.mark.parametrize(
    ("kind", "phrases", "figures"),
    [
        (
            "grid",
            [
                "25 points: 20 ok, 5 no steady state",
                "<i>volatile</i>",
                "fails: true at",
                "without benefit = 1.05",
                "discount_factor Discount factor β",
            ],
            [
                "Status of the points",
                "cycle.u.std over benefit and ces_sigma",
                "Policies",
                "Impulse responses",
            ],
        ),
        (
            "cases_by_words",
            [*ODD_NAMES, "capital_share must lie in"],
            ["ergodic.k.mean over case and shock_scale"],
        ),
        ("sobol", ["16 Sobol samples", "No point failed"], ["Variance shares of ergodic.k.mean"]),
        ("one_point", ["1 point: 1 ok", "steady_state.k"], []),
        ("unfinished", ["This run is unfinished", "undecided: true at 12 of 12"], ["Status of the points"]),
    ],
)
def test_the_page_is_self_contained_and_names_stay_text(kind, phrases, figures, tmp_path, tmp_path_factory):
    page = Page(solved_sweep(kind, tmp_path_factory).sweep.report(tmp_path / "page.html").read_text("utf-8"))
    text = " ".join(page.text.split())
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert set(figures) <= set(page.figures)
    assert not page.tags & {"script", "i"}
    assert all(link.startswith(("data:", "#")) for link in page.links)


def test_tables_add_up_over_slabs(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(facts, "CELLS_PER_SLAB", 1500)
    ds = solved_sweep("grid", tmp_path_factory)
    std = ds.cycle.sel(variable="u", moment="std").values[:4]
    (row,) = [row for row in facts.ranges(Results(ds)).rows if row[0] == "cycle.u.std"]
    assert row[3:] == pytest.approx((std.min(), std.mean(), std.max()))
    assert [row[:2] for row in facts.failures(Results(ds)).rows] == [("no_steady_state", 5)]


def test_the_page_warns(tmp_path):
    ds = known_sweep({"a": [1.0, 2.0, 3.0]}, y=lambda p: p.a - 1.9).assign_attrs(
        notes='["Line 7 was <b>ignored"]'
    )
    ds["warning"] = ("a", ["", "off by 2%", "off by 3%"])
    text = " ".join(Page(ds.sweep.report(tmp_path / "page.html").read_text("utf-8")).text.split())
    for phrase in ("Line 7 was <b>ignored", "2 off by 2% a = 2", "is 0.1 here, which is near zero"):
        assert phrase in text


def browse(page, folder):
    """What Chromium shows, what it logs to the console, and the addresses that the page asks for."""
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--enable-logging=stderr", "--dump-dom"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    log = folder / "net.json"
    flags += [f"--user-data-dir={folder}", f"--log-net-log={log}"]
    flags += ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    done = subprocess.run(
        [CHROMIUM, *flags, page.as_uri()], capture_output=True, text=True, timeout=120, check=True
    )
    events = [event.get("params", {}) for event in json.loads(log.read_text())["events"]]
    # The browser's own requests have no initiator.
    asked = [each["url"] for each in events if each.get("initiator", "not an origin") in ("null", "file://")]
    return html.unescape(done.stdout), re.findall(r".*:CONSOLE.*", done.stderr), asked


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_chromium_opens_the_page_with_no_errors_or_requests(tmp_path, tmp_path_factory):
    for kind in ("grid", "cases_by_words"):
        page = solved_sweep(kind, tmp_path_factory).sweep.report(tmp_path / f"{kind}.html")
        shown, console, asked = browse(page, tmp_path_factory.mktemp("profile"))
        assert "What failed and why" in shown
        assert (console, asked) == ([], [])

    # The same probe does see a page that misbehaves, here towards a port that this test holds.
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{held.getsockname()[1]}/a.png"
        (control := tmp_path / "control.html").write_text(f'<img src="{address}"><script>oops()</script>')
        _, console, asked = browse(control, tmp_path_factory.mktemp("profile"))
    assert console and set(asked) == {address}
