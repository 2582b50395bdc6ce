"""The report, in a real browser: Chromium, or the one that STEREO3D_BROWSER names."""

import base64
import math
import os
import shutil
from itertools import combinations

import cv2
import numpy as np
import pytest

from stereo3d_ros.outputs.results import RunInfo
from support import runs
from support.labels import labels, row
from support.runs import refusal, stereo3d

MARKUP = "</script><img/src=x/onerror=alert(1)>{{7*7}}&amp"
WIDTHS = (320, 390, 650, 1280)
LONG_NAME = "a_class_whose_name_goes_on_for_longer_than_a_phone_is_wide"


@pytest.fixture(scope="module")
def browser():
    names = (os.environ.get("STEREO3D_BROWSER", "chromium"), "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        reason = "no Chromium on the PATH: install it, or name one in STEREO3D_BROWSER"
        (pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip)(reason)
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        if "firefox" in program:
            yield playwright.firefox.launch(executable_path=program, channel="moz-firefox")
        else:
            yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])


@pytest.fixture(scope="module")
def tab(browser):
    """One for all tests, as a new one costs more than most of them."""
    page = browser.new_page(has_touch=True)
    page.set_default_timeout(120_000)
    return page


@pytest.fixture
def visit(tab):
    """Opens a page, which must then raise no error, open no dialog and load nothing else."""
    faults = []

    def on_request(request):
        if not request.url.startswith("data:") and not request.is_navigation_request():
            faults.append(request.url)

    listeners = {
        "pageerror": lambda error: faults.append(error.stack),
        "console": lambda message: faults.append(message.text),
        "dialog": lambda dialog: (faults.append(dialog.message), dialog.dismiss()),
        "request": on_request,
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def open_page(path, fragment="", width=1280):
        tab.goto("about:blank")
        tab.mouse.move(0, 0)
        tab.set_viewport_size({"width": width, "height": 900})
        tab.goto(path.as_uri() + fragment)
        return tab

    yield open_page
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert faults == []


@pytest.fixture
def touch(browser, tab):
    """Puts fingers on the screen, moves them through their lists of points, and lifts them."""
    if browser.browser_type.name != "chromium":
        pytest.skip("Playwright cannot touch a stock Firefox")
    session = tab.context.new_cdp_session(tab)

    def send(kind, points):
        fingers = [{"x": x, "y": y, "id": n} for n, (x, y) in enumerate(points)]
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})

    def gesture(*fingers):
        for step, points in enumerate(zip(*fingers, strict=True)):
            send("touchMove" if step else "touchStart", points)
        send("touchEnd", [])
        settle(tab)

    return gesture


@pytest.fixture(scope="module")
def report(results, tmp_path_factory):
    out = tmp_path_factory.mktemp("report") / "report.html"
    assert stereo3d("report", results, "--out", out) == 0
    return out


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """Three frames: a car that is back to front, a crowd of errors, and a change of tracks."""
    folder = tmp_path_factory.mktemp("street")
    car, other = row(z=20, turn=-math.pi / 2, track=1), row(LONG_NAME, x=-8, z=15, track=2)
    name, numbers, _ = row(x=0.4, z=20.5, turn=math.pi / 2 - math.radians(4), score=0.75)
    numbers[9] += 0.3  # length
    crowd = [row(x=n - 4, z=12 + 7 * n, track=10 + n) for n in range(9)]
    truth = [[car, other], [*crowd, row(x=-45, z=95, track=30)], [car]]
    ghosts = [row(x=n + 3, z=9 + 6 * n) for n in range(5)] + [row(x=60, z=-8)]
    results = [
        [(name, numbers, 1), other],
        [(name, numbers, 1), *ghosts],
        [row(z=20, turn=-math.pi / 2, track=5), row("kite", x=9, track=6)],
    ]
    for side, frames in (("truth.txt", truth), ("results.txt", results)):
        lines = [
            f"{number} {each[2]} {labels(each).to_text()}"
            for number, rows in enumerate(frames)
            for each in rows
        ]
        (folder / side).write_text("".join(lines))
    arguments = "--truth", folder / "truth.txt", "--out", folder / "r.html"
    assert stereo3d("report", folder / "results.txt", *arguments) == 0
    return folder / "r.html"


@pytest.fixture(scope="module")
def subset(results, tmp_path_factory):
    out = tmp_path_factory.mktemp("subset") / "report.html"
    assert stereo3d("report", results, "--out", out, "--pictures", 6) == 0
    return out


def shown(page):
    return page.inner_text("#frame-name")


def readout(page):
    return " ".join(page.inner_text("#readout").split())


def marked(page):
    """The classes of the shapes that are marked, in the camera view and in the BEV."""
    script = "all => all.map(each => each.classList[1]).sort()"
    return [page.locator(f"{v} path.marked").evaluate_all(script) for v in ("#camera", "#above")]


def settle(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def resize(page, width):
    page.set_viewport_size({"width": width, "height": 900})
    settle(page)


def places(page, selector):
    """The left, top, right and bottom of each element on the screen."""
    # Firefox's own rectangle for a tag takes in its dark halo.
    return page.locator(selector).evaluate_all("""all => all.map(each => {
        const isTag = each.matches("#views text");
        const {x, y, width, height} = isTag ? each.getBBox() : each.getBoundingClientRect();
        const corners = [new DOMPoint(x, y), new DOMPoint(x + width, y + height)];
        return corners.map(at => isTag ? at.matrixTransform(each.getScreenCTM()) : at)
            .flatMap(at => [at.x, at.y]);
    })""")


def middle(page, selector):
    page.locator(selector).first.evaluate("each => each.scrollIntoView({block: 'center'})")
    left, top, right, bottom = places(page, selector)[0]
    return (left + right) / 2, (top + bottom) / 2


def overlaps(rectangles, margin=1.5):
    """The pairs that share more than their margins."""
    return [
        (a, b)
        for a, b in combinations(rectangles, 2)
        if (np.minimum(a[2:], b[2:]) - np.maximum(a[:2], b[:2]) > (0, 2 * margin)).all()
    ]


def are_inside(rectangles, outer):
    corners = np.reshape(rectangles, (-1, 2))
    return ((corners >= np.subtract(outer[:2], 2)) & (corners <= np.add(outer[2:], 2))).all()


def square(page):
    """The BEV's left, top and side, in metres."""
    return [float(each) for each in page.get_attribute("#above", "viewBox").split()[:3]]


def test_it_has_the_figures_curves_and_tables(visit, report):
    page = visit(report)
    tiles = [tile.split("\n") for tile in page.locator(".tile").all_inner_texts()]
    values = {label: value.strip() for label, value, _ in tiles}
    assert values["Car BEV AP, moderate"] == "97.5 %"
    assert (values["Car range error"], values["Car MOTA"]) == ("0.30 m", "96.0 %")
    assert values["Obstacle F-score"].endswith(" %")
    assert values["Car 3D AP, moderate"].endswith(" %")
    for section, charts in (("#ap", 4), ("#distance", 3), ("#latency", 1)):
        assert page.locator(f"{section} figure:visible svg").count() == charts
        assert page.locator(f"{section} table").is_visible()
    curve = page.locator("#ap figure path").first.bounding_box()
    assert curve["width"] > 150 and curve["height"] > 100
    page.click("summary")
    assert page.locator("#ap figure:visible").count() == 8


def test_it_opens_on_the_worst_frame_and_jumps_to_the_next(visit, report):
    page = visit(report)
    assert (shown(page), page.locator("#camera path.false").count()) == ("000120", 1)
    assert "1 found, 0 missed, 1 false" in page.inner_text("#frame-summary")
    page.locator("#worst button").nth(1).click()
    assert (shown(page), page.locator("#above path.missed").count()) == ("000110", 1)
    page.select_option("#measure", "gaps")
    assert shown(page) == "000130"


def test_the_scrubber_moves_both_views(visit, report):
    page = visit(report)
    page.locator("#slider").fill("0")
    first = page.get_attribute("#camera image", "href")
    assert shown(page) == "000100"
    page.keyboard.press("ArrowRight")
    page.click("#next")
    assert shown(page) == "000102"
    assert page.get_attribute("#camera image", "href") != first
    assert page.locator("#above image").count() == 2
    page.uncheck("#layers .lidar input")
    assert page.locator("#above image").count() == 1
    page.click("#play")
    page.locator("#frame-name", has_not_text="000102").wait_for()
    page.get_by_role("button", name="Pause").click()
    assert page.inner_text("#play") == "Play"


def test_boxes_are_drawn_where_they_are(visit, report):
    page = visit(report)

    def bounds(selector):
        script = "e => { const b = e.getBBox(); return [b.x, b.y, b.width, b.height]; }"
        return page.locator(selector).evaluate(script)

    assert bounds("#camera path.true") == pytest.approx([74.2, 50, 42.6, 41.5], abs=1)
    assert bounds("#above path.true") == pytest.approx([-0.8, -10, 1.6, 4], abs=0.01)
    assert bounds("#above path.false") == pytest.approx([-4.3, -9, 1.6, 4], abs=0.01)


def test_the_mouse_reads_a_box_from_inside_it_in_either_view(visit, report):
    page = visit(report)
    hint = readout(page)
    page.mouse.move(*middle(page, "#camera path.found"))
    assert readout(page).startswith(
        "Car #1, found range 8.3 m score 0.88 range error 0.30 m too far"
    )
    assert marked(page) == [["found", "true"]] * 2
    page.mouse.move(*middle(page, "#above path.false"))
    assert "false" in readout(page) and "score 0.60" in readout(page)
    assert marked(page) == [["false"]] * 2
    page.mouse.move(0, 0)
    assert (readout(page), marked(page)) == (hint, [[], []])
    page.mouse.click(*middle(page, "#above path.false"))
    page.mouse.move(0, 0)
    assert marked(page) == [["false"]] * 2


def test_a_tap_reads_a_box_and_moves_nothing(visit, report, touch):
    page = visit(report, width=320)
    for view, kind in (("#camera", "found"), ("#above", "false")):
        point = middle(page, f"{view} path.{kind}")
        before = places(page, "#above")
        touch([point])
        assert kind in readout(page) and "score" in readout(page)
        assert kind in marked(page)[0] and kind in marked(page)[1]
        assert places(page, "#above") == before
        assert are_inside(places(page, "#readout"), (0, 0, 320, 900))
    left, top, _, _ = places(page, "#above")[0]
    touch([(left + 20, top + 20)])
    assert marked(page) == [[], []]


def test_the_keyboard_reads_every_error_of_a_box(visit, street):
    page = visit(street, "#frame=000000")
    assert "1 back to front" in page.inner_text("#frame-summary")
    page.focus("#fit")
    page.keyboard.press("Tab")
    assert readout(page) == (
        "B1 Car #1, found, back to front range 20.5 m score 0.75 range error 0.50 m too far "
        "lateral error 0.40 m to the right heading error 176° "
        "size error length +0.30, width +0.00, height +0.00 m"
    )
    assert marked(page) == [["found", "true"]] * 2
    page.keyboard.press("Escape")
    assert marked(page) == [[], []]
    page.keyboard.press("ArrowRight")
    page.keyboard.press("Tab")
    assert (shown(page), readout(page)) == ("000001", "M1 Car, missed range 12.6 m")


def test_clicks_go_through_a_pile_of_boxes(visit, street):
    page = visit(street, "#frame=000002")
    point = middle(page, "#above path.found")
    seen = []
    for _ in range(3):
        page.mouse.click(*point)
        seen.append(page.inner_text("#readout b"))
    assert seen == ["N1 Car #5, found, new track", "L1 Car #1, lost track", seen[0]]


def test_every_error_has_a_tag_and_a_place_in_the_bev(visit, street):
    page = visit(street)
    assert "0 found, 10 missed, 7 false" in page.inner_text("#frame-summary")
    keys = {f"M{n}" for n in range(1, 11)} | {f"F{n}" for n in range(1, 8)} | {"L1"}
    for width in WIDTHS:
        resize(page, width)
        for view in ("#camera", "#above"):
            tags = page.locator(f"{view} .tag text").all_text_contents()
            assert {tag.split()[0] for tag in tags} == keys
            assert overlaps(places(page, f"{view} text")) == []
            assert are_inside(places(page, f"{view} text"), places(page, view)[0])
        assert are_inside(places(page, "#above .shape"), places(page, "#above")[0])
    page.mouse.click(*middle(page, "#camera .tag text:has-text('F3')"))
    assert readout(page).startswith("F3 ")


def test_the_bev_pans_and_zooms_by_mouse_and_keys(visit, report):
    page = visit(report)
    assert square(page) == [-32, -64, 64]
    x, y = middle(page, "#above")
    left, _, right, _ = places(page, "#above")[0]
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + (right - left) / 4, y + (right - left) / 4, steps=2)
    page.mouse.up()
    assert square(page) == pytest.approx([-48, -80, 64], abs=0.5)
    for key in ("0", "+", "ArrowRight", "ArrowUp"):
        page.keyboard.press(key)
    assert (square(page), shown(page)) == (pytest.approx([-12.8, -51.2, 32]), "000120")
    page.click("#boxes .false")
    assert are_inside(places(page, "#above path.false"), places(page, "#above")[0])
    page.click("#fit")
    assert square(page) == [-32, -64, 64]


def test_fingers_pan_and_pinch_the_bev_and_still_scroll_the_page(visit, report, touch):
    page = visit(report, width=390)
    x, y = middle(page, "#above")
    touch([(x - 20, y), (x - 30, y), (x - 40, y)], [(x + 20, y), (x + 30, y), (x + 40, y)])
    left, top, side = square(page)
    assert side == pytest.approx(32, abs=1)
    touch([(x, y), (x + 20, y + 30), (x + 40, y + 60)])
    assert square(page)[0] < left - 3 and square(page)[1] < top - 5
    page.click("#fit")
    x, y = middle(page, "#above")
    scrolled = page.evaluate("scrollY")
    touch([(x, y - 30 * n) for n in range(4)])
    page.wait_for_function("before => scrollY > before", arg=scrolled)
    assert square(page) == [-32, -64, 64]


def test_each_ranking_tells_what_it_found(visit, report, street):
    page = visit(street)
    page.select_option("#measure", "tracks gained or lost")
    assert "tracks gained: #5, #6 · tracks lost: #1" in page.inner_text("#frame-summary")
    assert page.inner_text("#strip-label").endswith("frame before: at most 3, and here 3")
    page.click("#boxes .ignored")
    assert "kite #6, not counted, new track" in readout(page) and "not scored" in readout(page)
    assert page.locator("#camera path.lost, #above path.lost").count() == 2
    page.select_option("#measure", "boxes back to front")
    assert page.locator("#camera .tag").first.text_content() == "B1 Car #1 · 21 m"
    page = visit(report)
    page.select_option("#measure", "gaps")
    assert "after a gap of 300 ms" in page.inner_text("#frame-summary")
    assert page.get_by_role("img", name="The gap before the frame").is_visible()


def test_the_obstacle_ranking_marks_the_wrong_cells(visit, results, drive, tmp_path):
    moved, other = shutil.copytree(results, tmp_path / "run"), tmp_path / "truth"
    np.save(moved / "occupancy" / "000105.npy", np.array([[5.1, 0.5, 20.1]], np.float32))
    # The LiDAR is in the truth alone.
    bare = shutil.copytree(drive, tmp_path / "input", ignore=shutil.ignore_patterns("velodyne"))
    other.symlink_to(drive)
    assert stereo3d("report", moved, "--input", bare, "--truth", other, "--pictures", 3) == 0
    page = visit(moved / "report.html")
    assert page.locator("image.false-cells").count() == 0
    page.select_option("#measure", "obstacle errors")
    assert shown(page) == "000105"
    assert "obstacle F-score 0% · cells: 1 false, " in page.inner_text("#frame-summary")

    def painted(selector):
        """The middle of what a picture marks, in its view's units."""
        image = page.locator(selector)
        png = base64.b64decode(image.get_attribute("href").split(",")[1])
        alpha = cv2.imdecode(np.frombuffer(png, np.uint8), cv2.IMREAD_UNCHANGED)[..., 3]
        shares = (np.argwhere(alpha).mean(axis=0) + 0.5) / alpha.shape
        y, x, *size = (float(image.get_attribute(each)) for each in ("y", "x", "height", "width"))
        return ((y, x) + shares * size)[::-1]

    assert painted("#above .false-cells") == pytest.approx([5.1, -20.1], abs=0.11)
    assert painted("#above .missed-cells") == pytest.approx([0, -6.1], abs=0.3)
    rig = runs.RIG
    pixel = [rig.cx + rig.fx * 5.1 / 20.1, rig.cy + rig.fy * 0.5 / 20.1]
    assert painted("#camera .false-cells") == pytest.approx(pixel, abs=1)


def test_the_arrow_keys_step_on_after_a_ranking_is_picked(visit, report):
    page = visit(report)
    page.focus("#measure")
    page.select_option("#measure", "gaps")
    for key in ("ArrowRight", "ArrowRight", "ArrowLeft"):
        page.keyboard.press(key)
    assert (shown(page), page.input_value("#measure")) == ("000131", "gaps")


def test_the_arrow_keys_scroll_a_focused_table(visit, report):
    page = visit(report, width=390)
    page.locator("#distance figure [tabindex]").last.focus()
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowRight")
    page.wait_for_function("() => document.querySelector('#distance .table').scrollLeft > 0")
    assert shown(page) == "000120"


def test_a_link_leads_to_a_frame_its_ranking_and_its_box(visit, report):
    page = visit(report)
    page.keyboard.press("ArrowLeft")
    assert page.evaluate("location.hash") == "#frame=000119"
    page.select_option("#measure", "gaps")
    page.click("#next")
    page.click("#boxes .found")
    page.click("#link")
    page.locator("#notice", has_text="link").wait_for()
    told, fragment = readout(page), page.evaluate("location.hash")
    assert fragment == page.get_attribute("#link", "href") == "#frame=000131&by=gaps&box=1"
    page = visit(report, fragment, width=390)
    assert (shown(page), page.input_value("#measure"), readout(page)) == ("000131", "gaps", told)
    assert are_inside(places(page, "#camera"), (0, 0, 390, 900))
    page.evaluate("location.hash = 'frame=000107&by=__proto__&box=9'")
    page.locator("#frame-name", has_text="000107").wait_for()
    page.evaluate("location.hash = 'frame=<i>%'")
    page.locator("#notice", has_text="does not hold the frame <i>%.").wait_for()


def test_a_link_tells_apart_the_laps_of_a_drive_played_in_a_loop(visit, results, tmp_path):
    looped = shutil.copytree(results, tmp_path / "run", ignore=shutil.ignore_patterns("bag"))
    file = looped / "detections.jsonl"
    file.write_text("".join(file.read_text().splitlines(keepends=True)[:2] * 2))
    assert stereo3d("report", looped, "--overwrite") == 0
    page = visit(looped / "report.html", "#frame=000101")
    assert page.inner_text("#frame-place") == "2 of 4"
    page.click("#next")
    page.click("#next")
    page = visit(looped / "report.html", page.get_attribute("#link", "href"))
    assert (shown(page), page.inner_text("#frame-place")) == ("000101", "4 of 4")


def test_a_chart_gives_its_values_to_the_pointer_and_the_keys(visit, street):
    page = visit(street)
    chart = page.locator("#distance figure").first
    page.mouse.click(*middle(page, "#distance figure circle"))
    assert chart.locator("p").inner_text() == "distance, m: 20-30\n66.67\n40.00\n50.00"
    page.keyboard.press("ArrowRight")
    assert chart.locator("p").inner_text().startswith("distance, m: 30-40")
    assert shown(page) == "000001"


@pytest.mark.parametrize("name", ["report", "street"])
def test_it_fits_every_screen(visit, request, name):
    page = visit(request.getfixturevalue(name))
    page.click("summary")
    for width in WIDTHS:
        resize(page, width)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert overlaps(places(page, "figure text")) == []
        assert overlaps(places(page, "#above text")) == []
        page.locator(".table").evaluate_all("all => all.forEach(each => each.scrollLeft = 9999)")
        for table in ("#ap .table", "#distance .table", "#tracking .table"):
            cells = places(page, f"{table} :is(td.name, td:last-child, caption span)")
            assert are_inside(cells, places(page, table)[0])
            assert overlaps(np.add(cells, (0.5, 0, -0.5, 0))) == []


def test_a_long_run_keeps_its_worst_frames(visit, subset):
    page = visit(subset)
    assert page.locator("#worst button").all_inner_texts()[:2] == ["000120", "000110"]
    assert page.locator("#camera image").count() == 1
    assert "6 of the 50 frames" in page.inner_text("#subset")


def test_every_key_moves_the_slider_among_few_pictures(visit, subset):
    page = visit(subset)
    page.focus("#slider")
    names = []
    for key in ["Home", *["ArrowUp"] * 5, "ArrowDown", "PageDown", "PageUp"]:
        page.keyboard.press(key)
        names.append(shown(page))
    assert names[:6] == sorted(set(names))
    assert names[6:] == [names[4], names[0], names[5]]


def test_errors_are_drawn_first_where_a_frame_has_too_many_boxes(visit, tmp_path):
    found = [row(x=5 * (n % 20), z=5 + 5 * (n // 20)) for n in range(320)]
    for side, rows in (("results", found), ("truth", [*found, row(x=-50, z=150)])):
        (tmp_path / side).mkdir()
        (tmp_path / side / "0.txt").write_text(labels(*rows).to_text())
    arguments = "--truth", tmp_path / "truth", "--out", tmp_path / "r.html"
    assert stereo3d("report", tmp_path / "results", *arguments) == 0
    page = visit(tmp_path / "r.html")
    assert "320 found, 1 missed, 0 false · boxes not drawn: 21" in page.inner_text("#contents")
    assert page.locator("#above path.missed").count() == 1


def test_a_bag_with_no_truth_or_images(visit, results, tmp_path):
    assert stereo3d("report", results / "bag", "--out", tmp_path / "r.html") == 0
    page = visit(tmp_path / "r.html")
    assert "Rate" in page.inner_text("#headlines")
    assert "--input" in page.inner_text("#notes")
    page.locator("#slider").fill("0")
    assert page.locator("#above path.result").count() == 1
    assert page.locator("#ap").count() == 0


def test_a_replayed_bag_gives_its_images(visit, drive, tmp_path):
    assert stereo3d("convert", drive, "--out", tmp_path / "drive.mcap", "--frames", 3) == 0
    results = runs.write_run(tmp_path / "drive.mcap", tmp_path / "run")
    assert stereo3d("report", results) == 0
    page = visit(results / "report.html")
    assert (page.locator("#camera image").count(), page.locator("#above image").count()) == (1, 2)


def test_names_from_the_users_files_stay_text(visit, tmp_path):
    name = "<b onclick='x'>\"&lt;{{7*7}}"
    for folder in (name, "truth"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / f"{name}.txt").write_text(labels(row(MARKUP)).to_text())
    arguments = "--truth", tmp_path / "truth", "--out", tmp_path / "r.html"
    assert stereo3d("report", tmp_path / name, *arguments) == 0
    page = visit(tmp_path / "r.html")
    assert page.title().startswith(name)
    assert shown(page) == name
    page.click("#boxes button")
    page = visit(tmp_path / "r.html", page.evaluate("location.hash"))
    for place in ("#headlines", "#notes", "#camera", "#readout", "#ap figcaption", "#distance td"):
        assert MARKUP in page.locator(place).first.text_content()
    assert page.locator("img, [onclick]").count() == 0


def test_nothing_is_overwritten_unasked(results, report, tmp_path, capsys):
    assert "--overwrite" in refusal(capsys, "report", results, "--out", report)
    copy = shutil.copy(report, tmp_path / "copy.html")
    assert stereo3d("report", results, "--out", copy, "--overwrite", "--pictures", 1) == 0
    assert copy.stat().st_size < report.stat().st_size
    run_file = results / "run.json"
    assert "did not write" in refusal(capsys, "report", results, "--out", run_file, "--overwrite")


def test_the_index_sorts_filters_and_leads_to_each_report_on_a_phone(
    results, report, visit, tmp_path
):
    odd = "<b>#50% &" + LONG_NAME
    for name, drift in (("day10", 0.5), ("day9", 3.0), (odd, None), ("unfinished", None)):
        info = RunInfo.read(shutil.copytree(results, tmp_path / name))
        info.drift, info.status = (
            {"row_drift_px": drift},
            "running" if name[0] == "u" else "complete",
        )
        info.input = "/gone"
        info.write(tmp_path / name)
        shutil.copy(report, tmp_path / name / "report.html")
    assert stereo3d("report", tmp_path) == 0
    page = visit(tmp_path / "index.html", width=320)
    names = page.locator("#recordings tbody tr:visible .name")
    assert names.all_inner_texts() == ["day9", "day10", odd]
    assert "did not finish" in page.inner_text("#failed")
    assert page.evaluate("document.documentElement.scrollWidth") <= 320

    for expected in (["day9", "day10", odd], ["day10", "day9", odd]):
        page.get_by_role("button", name="drift px").click()
        assert names.all_inner_texts() == expected
    assert names.first.bounding_box()["x"] > 0  # though the table has scrolled to that column
    page.fill("#filter", "#50")
    assert (names.all_inner_texts(), page.inner_text("#shown")) == ([odd], "1 of 3")
    page.get_by_role("link", name=odd).click()
    page.wait_for_selector("#scrubber")
