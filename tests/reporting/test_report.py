import base64
import hashlib
import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib import colormaps
from probes import probe

import patchsim
from patchsim.reporting import map_layout, maps
from patchsim.reporting.page import findings_of
from tests.handmade import make_result

HOSTILE = '</script><img src=x onerror="alert(1)"> $a$ &amp;'


@pytest.fixture(scope="module")
def result():
    """Density is the row's number times growth ** year, and the north-east cell is not habitat."""
    return patchsim.simulate(
        probe(
            columns=3,
            rows=2,
            years=2,
            replicates=2,
            growth="growth",
            title=HOSTILE,
            zones={HOSTILE: "column + row < 5"},
            parameters={"growth": 2},
            initial={"density": {"plants": "row"}},
            strategies={"leave": {}, HOSTILE: {"parameters": {"growth": 1}}},
        )
    )


def map_data(page):
    data = json.loads(re.search(r"<script id=maps[^>]*>(.*?)</script>", page)[1])
    levels = np.frombuffer(base64.b64decode(data["levels"]), np.uint8)
    return data, levels.reshape(-1, len(data["years"]), len(data["x"]))


def test_the_answer_comes_first_and_names_stay_text(result, tmp_path):
    patchsim.save(result, tmp_path / "result.nc")
    report = patchsim.report(tmp_path / "result.nc", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert page == report.html == patchsim.report(result).html
    assert re.findall("<h2>(.*?)<", page)[:4] == ["The answer", "Year by year", "Maps", "Risk"]
    assert html.escape(HOSTILE) in re.search("class=verdict>(.*?)</p>", page)[1]
    assert "-4.2" in page  # 1.4 - 4 * 1.4
    assert "<img" not in page
    assert page.count("</script>") == 2
    assert html.unescape(re.search('sandbox="allow-scripts".* srcdoc="([^"]*)"', report._repr_html_())[1]) == page


def test_the_slider_and_the_switch_change_the_map(result, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    driver = """<script>
      let map = document.getElementById("map");
      const seen = [], year = document.getElementById("year"), fresh = map.closest("section").outerHTML;
      const look = () => seen.push([[.1, .9], [.1, .1], [.9, .1]].map(([x, y]) =>
        [...map.getContext("2d").getImageData(x * map.width, y * map.height, 1, 1).data]));
      patchsimMaps();
      look();
      year.value = 1; year.dispatchEvent(new Event("input", {bubbles: true})); look();
      document.querySelectorAll("[name=strategy]")[1].click(); look();
      document.querySelector("[data-key=log]").click(); look();
      const old = map.closest("section");
      old.outerHTML = fresh; patchsimMaps(); map = document.getElementById("map"); look();
      document.body.textContent = JSON.stringify([seen, document.getElementById("shown").value, document.title]);
    </script>"""
    digest = base64.b64encode(hashlib.sha256(driver[8:-9].encode()).digest()).decode()
    page = patchsim.report(result).html.replace("script-src ", f"script-src 'sha256-{digest}' ")
    (tmp_path / "page.html").write_text(page.replace("</body>", driver + "</body>"), "utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    flags += " --no-sandbox" if os.name == "posix" and os.geteuid() == 0 else ""
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "page.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    seen, year, title = json.loads(html.unescape(re.search("<body>(.*)</body>", shown, re.S)[1]))
    assert (year, title) == ("1", HOSTILE)
    logarithmic = np.log10(np.array([1, 2]) / 0.8)  # from a tenth of the top, and kept when the section is replaced
    shares = [*np.outer([4, 2, 1], [1, 2]) / 8, logarithmic, logarithmic]
    for (south, north, hole), share in zip(seen, shares, strict=True):
        expected = colormaps["viridis"](share, bytes=True)
        np.testing.assert_allclose([south, north], expected, atol=4)
        assert hole[3] == 0


def test_large_maps_are_averaged_and_say_so(result, monkeypatch):
    monkeypatch.setattr(map_layout, "_MOST_SIDE", 2)
    monkeypatch.setattr(maps, "_MOST_YEARS", 2)
    page = patchsim.report(result).html
    data, levels = map_data(page)
    assert data["years"] == [0, 2]
    np.testing.assert_allclose((levels[0] - 1) / 254 * 6, [[1.5, 1], [6, 4]], atol=6 / 254)
    assert "5 patches are averaged in squares of 20 m" in page
    assert "Thinned to 2 of 3 years" in page


def test_the_land_between_far_fields_is_cut_out():
    result = make_result(strategies="a")
    column = result.column + 9700 * (result.column > 2)
    page = maps.maps(result.assign_coords(column=column, x=10.0 * column - 5), None)
    data = map_data(page)[0]
    assert (data["width"], data["x"][:4]) == (5, [0, 1, 3, 4])
    assert "spans 97,040 m by 20 m. Empty land is cut out" in page
    assert 'style="width:40.00%">20 m<' in page
    assert 'class="cut east" style="left:50.00%"' in page


def test_maps_of_small_populations_count_individuals():
    result = make_result(scenario="run.individuals = true")
    levels = map_data(page := maps.maps(result, "shoots"))[1]
    numbers = 100 * result.patch_mean.values[..., 1]
    assert f"<span>{numbers.max():.3g}</span>" in page
    np.testing.assert_allclose((levels[:3] - 1) / 254, numbers / numbers.max(), atol=1 / 254)


def test_charts_draw_hidden_differences_from_the_reference():
    result = make_result(scenario='strategies.b.title = "Mowing"')
    result["density"] += 10_000
    charts = findings_of(result, reference="b")["trajectories"]()
    assert ">20,000<" in charts
    assert "difference from &quot;Mowing&quot;" in charts
    assert charts.count("<polyline") == 3 + 2


def test_one_patch_replicate_and_strategy_with_a_function_season():
    def double(density):
        density[0] *= 2

    page = patchsim.report(patchsim.simulate(probe(years=3, seasons=[{"name": "g", "function": double}]))).html
    assert re.search(r"class=verdict>[^<]*year 3[^<]* 8[.0]* plants per m²", page)
    assert "is a Python function" in page
    assert "functions={" in page
    assert "<h2>Maps" not in page
    assert "<h2>Risk" not in page


def test_a_sweep_needs_a_point_and_loses_its_padding():
    swept = patchsim.sweep(probe(growth=2, columns=2).replace({"run.maps": False}), {"run.years": [1, 3]})
    with pytest.raises(patchsim.ScenarioError, match=r"Only one run can be shown.*--at"):
        patchsim.report(swept)
    page = patchsim.report(swept.sel({"run.years": 1})).html
    assert "1 replicate, 1 year, at run.years=1" in page
    assert re.search(r"class=verdict>[^<]* 2[.0]* plants per m²", page)
    assert "holds no maps" in page


def test_bad_requests_write_nothing(result, tmp_path):
    for source, name, options in (
        (result, "page.nc", {}),
        (result, "page.html", {"reference": "nobody"}),
        (result, "page.html", {"outcome": "nothing"}),
        (patchsim.risk(result), "page.html", {}),
    ):
        with pytest.raises(patchsim.ScenarioError):
            patchsim.report(source, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
