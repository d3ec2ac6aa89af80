import base64
import json
import os
import re
import shutil

import numpy as np
import pytest

import macrosweep.accessor  # noqa: F401
from macrosweep import explorer
from tests.known_sweeps import failing, known_sweep
from tests.solved_sweeps import solved_sweep, sweep_folder

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
Y = "steady_state.y"
HOSTILE = [
    "</script><script>window.ran=1</script>",
    "<img src=x onerror=window.ran=1>",
    "<a href='x'>&amp;</a>",
]


def held_by(page):
    return json.loads(re.search(r'id="data">(.*?)</script>', page.read_text("utf-8"))[1])


def unpacked(text, dtype):
    return np.frombuffer(base64.b64decode(text), dtype)


def test_the_page_holds_the_stores_own_numbers(command, tmp_path, tmp_path_factory):
    done = command("explore", sweep_folder("grid", tmp_path_factory), "-o", tmp_path / "a.html")
    assert done.exit_code == 0, done.output
    ds, data = solved_sweep("grid", tmp_path_factory), held_by(tmp_path / "a.html")
    assert data["statistics"][0]["name"] == "cycle.u.std" and len(data["statistics"]) > 100
    for each in data["statistics"][::20]:
        np.testing.assert_array_equal(unpacked(each["values"], "<f8"), ds.sweep[each["name"]].values.ravel())
    reasons = data["texts"]["reason"]
    assert [reasons["texts"][code] for code in unpacked(reasons["codes"], "<i4")] == list(
        ds.reason.values.flat
    )
    std = ds.sweep["cycle.u.std"].values.ravel()
    assert (
        unpacked(data["claims"][1]["outcomes"], "i1").tolist() == np.where(std > 0, std < 0.05, -1).tolist()
    )


def test_a_large_run_is_thinned_to_the_size_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(explorer, "MAX_DATA_BYTES", 30_000)
    grid = {"a": np.arange(100.0)[::-1], "b": np.arange(100.0), "c": ["x", "y"]}
    ds = known_sweep(grid, y=lambda p: 1000 * p.a + p.b, status=failing(lambda p: p.a > 89))
    ds["reason"] = ds.reason.astype(object).where(
        ds.status == 1, "long " * 40 + (1000 * ds.a + ds.b).astype(str).astype(object)
    )
    data = held_by(ds.sweep.explore(tmp_path / "a.html", claims=[f"{Y} < 50000"]))
    a, b, _ = (unpacked(axis["places"], "<f8") for axis in data["axes"])
    assert len(json.dumps(data)) <= 30_000 and (a[0], a[-1], data["shape"][2]) == (0, 99, 2)
    assert f"thinned to {2 * len(a) * len(b):,} of 20,000 points" in data["notes"][1]
    assert "true at 10,000 of 18,000" in data["claims"][0]["summary"]
    values = unpacked(data["statistics"][0]["values"], "<f8").reshape(data["shape"])
    np.testing.assert_array_equal(values[..., 1], np.where(a[:, None] > 89, np.nan, 1000 * a[:, None] + b))


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("needs Chromium")
    from playwright.sync_api import sync_playwright

    flags = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=CHROMIUM, args=flags, chromium_sandbox=os.geteuid() != 0
        )


@pytest.fixture
def visit(browser):
    """Opens a page, which must then log no error and ask for nothing."""
    page, complaints, asked = browser.new_page(viewport={"width": 1300, "height": 800}), [], []
    page.on(
        "console", lambda message: message.type in ("error", "warning") and complaints.append(message.text)
    )
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: asked.append(request.url))

    def open_file(file):
        page.goto(file.as_uri())
        page.wait_for_selector(".main-svg")
        asked.remove(file.as_uri())
        return page

    yield open_file
    page.close()
    assert (complaints, [url for url in asked if not url.startswith("data:")]) == ([], [])


def hover(page, x, y):
    """What the page says with the mouse over these coordinates."""
    left, top = page.evaluate(
        """([x, y]) => {
            const plot = document.getElementById("plot"), box = plot.getBoundingClientRect();
            const { xaxis, yaxis } = plot._fullLayout;
            return [box.x + xaxis._offset + xaxis.d2p(x), box.y + yaxis._offset + yaxis.d2p(y)];
        }""",
        [x, y],
    )
    page.mouse.move(0, 0)
    page.locator("#point").wait_for(state="hidden")
    page.mouse.move(left, top, steps=2)
    page.locator("#point").wait_for()
    page.wait_for_timeout(150)
    return page.locator("#point").text_content().splitlines()


@pytest.mark.slow
def test_a_slider_changes_what_hovering_reads_back(visit, tmp_path):
    grid = {"a": [3.0, 1.0, 2.0, 5.0], "b": [1.0, 10.0, 100.0, 1000.0], "c": [0.0, 0.25, 7.0]}
    broken = failing(lambda p: (p.a == 2) & (p.b == 10) & (p.c == 7))
    ds = known_sweep(grid, y=lambda p: p.a * p.b + p.c, status=broken)
    page = visit(ds.sweep.explore(tmp_path / "a.html", claims=[f"{Y} < 3.5"]))
    frontier = "document.getElementById('plot').data.at(-1).x.filter((x) => x !== null)"
    assert f"{Y} = {ds.sweep[Y].sel(a=3, b=100, c=0.25).item()}" in hover(page, 3, 100)
    assert page.evaluate(frontier) == [0.5, 1.5, 1.5, 2.5, 4, 4, 2.5, 4]

    page.locator("input[name=c]").press("ArrowRight")
    assert hover(page, 3, 100) == [
        "a = 3",
        "b = 100",
        "c = 7",
        "status: ok",
        f"{Y} = 307",
        f"fails: {Y} < 3.5",
    ]
    assert hover(page, 2, 10)[3:5] == ["status: not converged", "reason: made to fail"]
    assert page.evaluate(frontier) == []

    page.select_option("#y", "-1")
    page.locator("input[name=b]").press("End")
    assert f"{Y} = 5007" in hover(page, 5, 5007)


@pytest.mark.slow
def test_hostile_labels_stay_text(visit, tmp_path):
    ds = known_sweep(
        {"b": [1.0, 2.0]},
        {"case": HOSTILE, "a": [1.0, 2.0, 3.0]},
        y=lambda p: p.a,
        status=failing(lambda p: p.a == 3),
    )
    ds["reason"] = ds.reason.astype(object).where(ds.status == 1, HOSTILE[1])
    ds.b.attrs["long_name"], ds.attrs["spec"] = HOSTILE[1], json.dumps({"name": HOSTILE[0]})
    page = visit(ds.sweep.explore(tmp_path / "a.html", statistics=[f"{HOSTILE[2]}: {Y}"]))
    assert page.locator("h1").text_content() == HOSTILE[0]
    assert page.locator(".xtick text").all_text_contents() == HOSTILE
    assert page.locator(".ytitle").text_content().startswith(HOSTILE[1])
    assert page.locator(".cbtitle").text_content() == HOSTILE[2]
    assert {f"case = {HOSTILE[2]}", f"reason: {HOSTILE[1]}"} <= set(hover(page, 2, 1))
    assert (
        page.evaluate("window.ran") is None and page.locator("img, #plot a[href], #plot svg a").count() == 0
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sobol", "one_point"])
def test_a_sample_and_a_single_point_are_dots(kind, visit, tmp_path, tmp_path_factory):
    ds = solved_sweep(kind, tmp_path_factory)
    page, first = (
        visit(ds.sweep.explore(tmp_path / "a.html", statistics="steady_state.k")),
        ds.sweep.table().iloc[0],
    )
    place = (first.depreciation, first.capital_share) if kind == "sobol" else (0, first["steady_state.k"])
    assert f"steady_state.k = {first['steady_state.k']:.6g}" in hover(page, *place)
