"""The app as a user meets it, in Chromium. One server and one page serve all the tests."""

import zipfile
from html import escape
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pandas as pd
import pytest

import patchsim
from benchmarks.browser import CHROMIUM, box, browser_page, enter, running_app, settle
from patchsim.app.guard import UPLOAD_LIMIT
from patchsim.cli import main
from patchsim.scenario.datafiles import EXAMPLES

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def address():
    with running_app("thistle-complete") as address:
        yield address


@pytest.fixture(scope="module")
def visit(address):
    with browser_page() as page:
        requests, faults = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("websocket", lambda socket: requests.append(socket.url))
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(address)
        yield page, requests, faults


@pytest.fixture
def page(visit, address):
    """On a fresh copy of an example. Afterwards, nothing may have been asked of any other address."""
    page, requests, faults = visit
    settle(page)
    page.get_by_role("button", name="Open", exact=True).click()
    page.get_by_role("button", name="Canada thistle invading a field").click()
    tab(page, "Rates")
    yield page
    assert {urlsplit(url).netloc for url in requests} - {""} == {urlsplit(address).netloc}
    assert not faults


def tab(page, name):
    settle(page)
    page.get_by_role("tab", name=name).click()


def verdict(page):
    settle(page)
    return page.inner_text("#section-answer .verdict")


def upload(page, purpose, *paths, until):
    page.set_input_files(f"#upload_{purpose}", paths)
    page.locator("#app-notice, #app-title").filter(has_text=until).wait_for()
    settle(page)


def download(page, name, folder):
    settle(page)
    page.get_by_role("button", name="Download").click()
    with page.expect_download() as started:
        page.click(f'[href="download/{name}"]')
    path = folder / started.value.suggested_filename
    started.value.save_as(path)
    return path


def printed(capsys, *arguments):
    assert main(list(map(str, arguments))) == 0
    return " ".join(capsys.readouterr().out.split())


def test_a_changed_efficacy_gives_the_command_lines_verdict(page, capsys):
    before, text = verdict(page), page.input_value("#app-text")
    assert before in printed(capsys, "run", "thistle-invasion")
    enter(page, "parameters.efficacy", "0.85")
    assert before != verdict(page)
    assert verdict(page) in printed(capsys, "run", "thistle-invasion", "--set", "parameters.efficacy=0.85")
    assert page.evaluate("() => document.activeElement.dataset.name") == "parameters.efficacy"

    slider = page.get_by_label("Efficacy, as a slider").bounding_box()
    middle = slider["y"] + slider["height"] / 2
    page.mouse.move(slider["x"] + slider["width"] / 2, middle)
    page.mouse.down()
    settle(page)  # the drag must outlast a redraw
    page.mouse.move(slider["x"] + slider["width"], middle)
    page.mouse.up()
    page.keyboard.press("ArrowLeft")
    settle(page)
    assert page.input_value("#app-text") == f"{text}\n[parameters]\nefficacy = 0.99\n"  # and no other slider's value
    page.get_by_role("button", name="Undo").click()
    assert verdict(page) == before


def test_a_mistake_shows_beside_its_field_survives_a_reload_and_is_mended(page):
    good = verdict(page)
    enter(page, "parameters.efficacy", "1.5")
    assert verdict(page) == good
    assert "must be from 0 to 1" in page.locator(".field", has=box(page, "parameters.efficacy")).inner_text()
    assert page.inner_text("#app-status").startswith("Out of date")

    tab(page, "Text")
    broken = page.input_value("#app-text").replace("1.5", "0,7")
    page.fill("#app-text", broken)
    settle(page)
    page.reload()
    assert verdict(page) == good
    assert page.input_value("#app-text") == broken
    assert "not a comma" in page.inner_text(".editor .problem")

    page.fill("#app-text", broken.replace("0,7", "0.7"))
    assert verdict(page) != good
    assert page.inner_text("#app-status").startswith("Up to date")
    assert box(page, "parameters.efficacy").input_value() == "0.7"


def test_an_uploaded_field_and_a_new_strategy_run_the_same_when_downloaded(page, tmp_path, capsys):
    rows = [f"{x},{y},{'margin' if x == 5 else 'field'}" for x in (5, 15, 25, 35) for y in (5, 15, 25)]
    (tmp_path / "my <field>.csv").write_text("\n".join(["x,y,zone", *rows]))
    tab(page, "Field")
    upload(page, "field", tmp_path / "my <field>.csv", until="The field is now my _field_.csv")
    assert "12 (margin 3, field 9)" in page.inner_text("#form-field")

    tab(page, "Management")
    page.get_by_label("A new strategy's title").fill(MARKUP)
    page.keyboard.press("Enter")
    page.locator(".fold[open]", has_text=MARKUP).get_by_label("Add a change…").select_option(label="Efficacy")
    enter(page, "strategies.img_src_x_onerror_alert_1.parameters.efficacy", "0.99")
    settle(page)
    assert MARKUP in page.inner_text("#section-answer")
    assert not page.locator("img[src=x]").count()

    with zipfile.ZipFile(download(page, "scenario", tmp_path)) as archive:
        archive.extractall(tmp_path / "unpacked")
    assert verdict(page) in printed(capsys, "run", tmp_path / "unpacked/thistle-invasion.toml", "-o", tmp_path / "r.nc")
    with (
        patchsim.open_result(download(page, "result", tmp_path)) as ours,
        patchsim.open_result(tmp_path / "r.nc") as theirs,
    ):
        assert ours["density"].equals(theirs["density"])
    printed(capsys, "compare", tmp_path / "r.nc", "-o", tmp_path / "theirs.csv")
    pd.testing.assert_frame_equal(
        *map(pd.read_csv, (download(page, "comparison", tmp_path), tmp_path / "theirs.csv")), rtol=1e-12
    )
    assert escape(verdict(page)) in download(page, "report", tmp_path).read_text("utf-8")


def test_beside_the_text_a_form_never_says_other_than_the_scenario(page):
    page.click("#app-split")
    text = page.input_value("#app-text")
    assert all(each.is_visible() for each in (box(page, "parameters.efficacy"), page.locator("#app-text")))
    box(page, "parameters.efficacy").evaluate(
        """(box) => {
            box.value = 0.9;
            box.dispatchEvent(new Event("change", { bubbles: true }));
            document.getElementById("app-undo").click();
        }"""
    )
    tab(page, "Management")
    assert (box(page, "parameters.efficacy").input_value(), page.input_value("#app-text")) == ("0.65", text)
    box(page, "control.patch.zones").get_by_label("field").uncheck()  # which must not come to mean every zone
    settle(page)
    assert page.inner_text("#app-status").startswith("Out of date")
    page.click("#app-split")
    assert not page.is_visible("#app-text")


def test_a_large_run_waits_to_be_asked_and_an_outside_file_is_refused(page, tmp_path):
    tab(page, "Run")
    enter(page, "run.replicates", "100000")
    settle(page)
    assert "315,000,000 patch-years" in page.inner_text("#app-status")
    tab(page, "Text")
    page.fill("#app-text", f"extends = '{EXAMPLES / 'thistle-complete.toml'}'")
    settle(page)
    assert "outside this scenario's own files" in page.inner_text("#app-status")
    namesake = tmp_path / "thistle-invasion.toml"
    namesake.write_text("# the scenario's text would be written over this")
    upload(page, "data", namesake, until="is the name of the scenario itself")


def test_files_chosen_together_arrive_whole_and_one_that_is_too_large_is_not_sent(page, tmp_path):
    contents = {"empty.csv": b"", "Süd.tif": bytes(range(256)) * 4000}
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    tab(page, "Text")
    upload(page, "data", *(tmp_path / name for name in contents), until="Added empty.csv, Süd.tif")
    with (tmp_path / "large.tif").open("wb") as file:
        file.truncate(UPLOAD_LIMIT + 1)
    upload(page, "data", tmp_path / "large.tif", until="A file can be at most 100 MB")
    assert "large.tif" not in page.inner_text("#form-files")

    page.fill("#app-text", "extends = 'thistle-invasion'\nlandscape.raster = 'Süd.tif'\nrun.draws = 'empty.csv'")
    with zipfile.ZipFile(download(page, "scenario", tmp_path)) as archive:
        assert {name: archive.read(name) for name in contents} == contents


def test_another_browser_follows_and_its_last_entry_counts_when_it_leaves(page, address):
    with page.context.browser.new_page() as other:
        other.goto(address)
        enter(page, "parameters.efficacy", "0.8")
        other.wait_for_selector('[data-name="parameters.efficacy"][value="0.8"]')
        box(other, "parameters.efficacy").fill("0.9")
        other.goto("about:blank")
    page.wait_for_selector('[data-name="parameters.efficacy"][value="0.9"]')


@pytest.mark.parametrize("path", ["/", "/static/app.js", "/download/scenario", "/upload", "/websocket/"])
def test_the_real_server_is_behind_the_guard(address, path):
    socket = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
    socket["Sec-WebSocket-Key"] = "A" * 22 + "=="
    connection = HTTPConnection(urlsplit(address).netloc)
    connection.request("GET", f"/?{urlsplit(address).query}")
    redirect = connection.getresponse()
    redirect.read()
    connection.request("GET", redirect.headers["location"] + path[1:], headers=socket if "socket" in path else {})
    assert connection.getresponse().status == 403
    connection.close()


@pytest.mark.long
def test_a_survey_is_fitted_cancelled_fitted_again_and_forecast(page, tmp_path, capsys):
    tab(page, "Field")
    enter(page, "initial.density.shoots.field", "0.3")
    tab(page, "Run")
    enter(page, "run.first_year", "2015")
    tab(page, "Survey")
    upload(page, "survey", EXAMPLES / "thistle-survey.csv", until="has the columns")
    enter(page, "surveys.thistle_survey.expected", "shoots * quadrat")
    for name in ("Plant growth", "Efficacy"):
        page.get_by_label("Add an uncertain rate…").select_option(label=name)
        settle(page)
    page.fill("#app-years", "6")
    page.keyboard.press("Enter")

    page.click("#app-fit")
    page.locator("#app-status", has_text="Fitting").locator("progress[value]").wait_for()
    page.get_by_role("button", name="Cancel").click()
    settle(page)
    assert "Cancelled" in page.inner_text("#app-notice")
    assert not page.inner_text("#section-fit")

    page.click("#app-fit")
    settle(page)
    assert "plant_growth" in page.inner_text("#section-fit")
    assert page.locator("#section-fit img").first.evaluate("(image) => image.naturalWidth")
    page.get_by_role("button", name="Forecast from the survey").click()
    fit = download(page, "fit", tmp_path)
    assert verdict(page) in printed(capsys, "forecast", fit, "--years", 6)

    tab(page, "Management")  # a strategy plays no part in the fit, so the forecast follows it
    page.locator("summary", has_text="Spraying a sixth").click()
    key = "strategies.field_control.control.extra.share"
    enter(page, key, "0.5")
    assert verdict(page) in printed(capsys, "forecast", fit, "--years", 6, "--set", f"{key}=0.5")
    tab(page, "Rates")
    enter(page, "parameters.seed_set", "0.2")
    settle(page)
    assert "fit is out of date" in page.inner_text("#app-views")
    page.get_by_role("button", name="The fit", exact=True).click()
    settle(page)
    assert page.inner_text("#app-status").startswith("Out of date")
