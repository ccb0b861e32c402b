"""A scenario in the app reaches its own files and the bundled ones, and the user's originals are only read."""

import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import patchsim
from patchsim import ScenarioError, ScenarioWarning
from patchsim.app import jobs, opening
from patchsim.cli import main
from patchsim.files.paths import confined
from patchsim.runs.simulate import preflight

TABLE = "x,y,zone\n5,5,margin\n15,5,field\n"
THISTLE = 'extends = "thistle-complete"\n'


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty folder, beside files that a scenario in it must not learn of."""
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "private.csv").write_text(TABLE)
    (tmp_path / "private.toml").write_text(THISTLE)
    (tmp_path / "own").mkdir()
    return tmp_path / "own"


def refusal(folder, text):
    (folder / "mine.toml").write_text(text)
    with confined(folder), pytest.raises(ScenarioError) as caught:
        preflight("mine.toml")
    return str(caught.value)


@pytest.mark.parametrize("start", ["{}/", "../", "~/", "sub/../../", "{}/own/../"])
@pytest.mark.parametrize(
    "text",
    [
        "extends = '{}.toml'",
        THISTLE + "landscape.table = '{}.csv'",
        THISTLE + "landscape.raster = '{}.csv#1'",
        THISTLE + "landscape.layers.soil.file = '{}.csv'",
        THISTLE + "run.draws = '{}.csv'",
        THISTLE + "strategies.other.matrices.plough = '{}.csv'",
        THISTLE + "surveys.counts = {{ file = '{}.csv', expected = 1, distribution = 'poisson' }}",
    ],
)
def test_a_path_outside_is_refused_alike_whether_or_not_it_exists(folder, start, text):
    there, absent = (refusal(folder, text.format(start.format(folder.parent) + name)) for name in ("private", "privat"))
    assert "outside this scenario's own files" in there
    assert there.replace("private", "privat") == absent.replace("private", "privat")
    assert "Did you mean" not in absent


@pytest.mark.parametrize("crs", ["+init={}:1", "+proj=utm +zone=15 +nadgrids=@null,{}"])
def test_a_coordinate_system_cannot_name_a_file_outside(folder, crs):
    (folder / "field.csv").write_text(TABLE)
    text = f"{THISTLE}landscape = {{ table = 'field.csv', crs = '{crs.format(folder.parent / 'private.csv')}' }}"
    assert "outside this scenario's own files" in refusal(folder, text)


@pytest.mark.parametrize("name", ["field.tif", "field.asc", "field.vrt"])
def test_a_raster_that_points_to_another_file_is_not_followed(folder, name):
    grid = folder.parent / "private.asc"
    grid.write_text("ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 10\n7\n")
    source = f"<SimpleSource><SourceFilename>{grid}</SourceFilename></SimpleSource>"
    (folder / name).write_text(
        f'<VRTDataset rasterXSize="1" rasterYSize="1"><VRTRasterBand band="1">{source}</VRTRasterBand></VRTDataset>'
    )
    assert name in refusal(folder, f"{THISTLE}landscape.raster = '{name}'")


def test_draws_cannot_take_their_values_from_another_file(folder):
    np.array([0.5]).tofile(folder.parent / "private.bin")
    labels = {"parameter": ["efficacy"], "key": ("parameter", ["parameters.efficacy"]), "draw": [1]}
    xr.Dataset(coords=labels, attrs={"content": "fit"}).to_netcdf(folder / "fit.nc", engine="h5netcdf")
    with h5py.File(folder / "fit.nc", "a") as file:
        value = file.create_dataset("value", (1, 1), "f8", external=[(str(folder.parent / "private.bin"), 0, 8)])
        for axis, name in enumerate(("draw", "parameter")):
            value.dims[axis].attach_scale(file[name])
    assert "not the result of a fit" in refusal(folder, f"{THISTLE}run.draws = 'fit.nc'")


def test_bundled_files_are_in_reach_and_confinement_ends(folder):
    with confined(folder):
        assert patchsim.load({"extends": "thistle-survey"}).to_dict()["surveys"]
    assert patchsim.load(folder.parent / "private.toml")


@pytest.mark.filterwarnings("ignore::patchsim.ScenarioWarning")
def test_a_ramas_model_takes_only_the_side_files_that_came_with_it(folder):
    from ramas.test_reading import PATCH, text

    (folder.parent / "k.kch").write_text("50\n40\n30\n")
    (folder / "in.mp").write_text(text(patches=[PATCH, PATCH | {"K_trend": str(folder.parent / "k.kch")}]))
    with pytest.raises(ScenarioError, match=r"side file k\.kch, which is missing"):
        jobs.open_uploads(folder)
    (folder / "k.kch").write_text("50\n40\n30\n")
    assert jobs.first_that_loads([jobs.open_uploads(folder)]) == 0


@pytest.mark.parametrize(
    ("given", "safe"),
    [
        ("../../Feld Süd (2).csv", "Feld Süd (2).csv"),
        ("C:\\data\\a#b.tif.aux.xml", "a_b.tif.aux.xml"),
        ("..", "file.txt"),
        ("~<i>\0.csv", "__i__.csv"),
        ("NUL.csv", "_NUL.csv"),
        ("matplotlibrc", "matplotlibrc.txt"),
        ("é" * 300 + ".csv", "é" * 73 + ".csv"),
    ],
)
def test_uploaded_names_are_made_safe(given, safe):
    assert opening.safe_name(given) == safe


def test_a_starting_scenario_brings_its_files_and_its_download_runs_anywhere(folder, tmp_path_factory):
    home = folder.parent
    (home / "data").mkdir()
    (home / "data/private.csv").write_text("x,y,soil\n5,5,1\n15,5,2\n")
    (home / "private.toml").write_text(f"{THISTLE}landscape.table = '{home / 'private.csv'}'  # scouted\n")
    (home / "data/mine.toml").write_text("extends = '../private.toml'\nlandscape.layers.soil = 'private.csv'\n")
    before = {path: path.read_bytes() for path in home.rglob("*.*")}

    draft = opening.started(str(home / "data/mine.toml"), folder).edited(("parameters", "efficacy"), 0.8)
    assert jobs.first_that_loads([draft]) == 0
    assert {path: path.read_bytes() for path in before} == before
    download, unpacked = draft.write(tmp_path_factory.mktemp("download")), tmp_path_factory.mktemp("unpacked")
    with zipfile.ZipFile(download) as archive:
        archive.extractall(unpacked)
    assert "# scouted" in (unpacked / "private.toml").read_text()
    with confined(unpacked):
        assert "2 (margin 1, field 1)" in patchsim.load("mine.toml").describe()
    assert jobs.open_uploads(download.parent).data == draft.data


def test_an_upload_finds_its_files_without_their_folders(folder):
    (folder / "mine.toml").write_text(f"{THISTLE}landscape.table = 'data/field.csv'\n")
    (folder / "field.csv").write_text(TABLE)
    with pytest.warns(ScenarioWarning, match=r"named data/field\.csv, and now names the uploaded field\.csv"):
        assert jobs.first_that_loads([jobs.open_uploads(folder)]) == 0


def test_a_result_opens_with_the_files_that_it_holds(folder):
    draft = opening.started(str(Path(__file__).parent.parent / "samples/network-format-1.nc"), folder)
    assert draft.files()
    assert jobs.first_that_loads([draft]) == 0


def test_a_new_raster_does_not_take_on_the_side_files_of_the_old_one(folder):
    (folder / "cover.prj").write_text("old")
    assert opening.store([("cover.asc", folder.parent / "private.csv")], folder) == ["cover.asc"]
    assert [path.name for path in folder.iterdir()] == ["cover.asc"]


def test_the_command_says_which_extra_it_needs(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "starlette", None)
    assert main(["app"]) == 2
    assert 'pip install ".[app]"' in capsys.readouterr().err
