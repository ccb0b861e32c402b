"""Saving on a full disk, after a kill, and under the rules of Windows."""

import errno
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import matplotlib.pyplot as plt
import psutil
import pytest
import xarray as xr

import patchsim
from patchsim.cli import main
from patchsim.cli.saving import FIGURE_SUFFIXES, save_figure
from patchsim.files import atomic
from patchsim.files.atomic import replacing
from patchsim.runs import job, netcdf, workspace
from patchsim.scenario.scenario import resolve

SMALL = patchsim.load("thistle-extinction").replace({"run.replicates": 4, "run.years": 3})
RUNS = {
    "simulate": lambda **options: patchsim.simulate(SMALL, **options),
    "sweep": lambda **options: patchsim.sweep(SMALL, {"parameters.efficacy": [0.3, 0.6, 0.9]}, **options),
}
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it imposes limits by the means of Linux")


@pytest.fixture(scope="module")
def result():
    return patchsim.simulate(SMALL)


@contextmanager
def room_for(size):
    """No file can grow beyond this size, which is how a full disk looks to a writer."""
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture
def windows(monkeypatch):
    """A file that is open or mapped cannot be deleted, renamed or replaced."""

    def guarded(action):
        def act(*paths, **options):
            used = {each.path for each in psutil.Process().open_files()}
            used |= {line.split(maxsplit=5)[-1] for line in Path("/proc/self/maps").read_text().splitlines()}
            if used & set(map(os.path.realpath, paths)):
                raise PermissionError(errno.EACCES, "Access is denied", os.fspath(paths[0]))
            return action(*paths, **options)

        return act

    for name in ("unlink", "remove", "replace", "rename"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    monkeypatch.setattr(atomic, "_PAUSES", ())


def write(result, path):
    if path.suffix in FIGURE_SUFFIXES and path.stem == "figure":
        return save_figure(path, "trajectories", result, ax=plt.figure(figsize=(1, 1)).gca())
    if path.suffix == ".toml":
        return SMALL.save(path)
    if path.name == "map.tif":
        pytest.importorskip("rasterio")
    return {".nc": patchsim.save, ".html": patchsim.report}.get(path.suffix, patchsim.export)(result, path)


@on_linux
@pytest.mark.parametrize(
    "name", ["a.nc", "a.csv", "map.tif", "a.geojson", "a.html", "a.toml", *(f"figure{end}" for end in FIGURE_SUFFIXES)]
)
def test_a_full_disk_keeps_the_old_file_and_names_it(name, result, tmp_path, capfd):
    path = tmp_path / name
    path.write_text("old")
    with room_for(300), pytest.raises(OSError, match="Make room") as caught:
        write(result, path)
    assert (caught.value.errno, caught.value.filename) == (errno.EFBIG, str(path))
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]
    assert capfd.readouterr().err == ""


@on_linux
@pytest.mark.parametrize("slab", [500, netcdf.SLAB_BYTES])
def test_netcdf_survives_a_disk_that_fills_at_any_point(slab, result, monkeypatch, tmp_path):
    monkeypatch.setattr(netcdf, "SLAB_BYTES", slab)
    path, part = tmp_path / "a.nc", result[["patch_mean"]]
    patchsim.save(part, path)
    size = path.stat().st_size
    for room in (0, size // 3, size * 2 // 3, size - 1):
        with room_for(room), pytest.raises(OSError, match="Make room"):
            patchsim.save(part, path)
    with patchsim.open_result(path) as stored:
        xr.testing.assert_identical(stored, part)


@on_linux
def test_hdf5_reads_back_what_a_full_disk_did_not_take(tmp_path):
    buffer = bytearray(b"?" * 10)
    with room_for(4), netcdf._PatientFile(tmp_path / "a") as file:
        file.write(b"abcdefgh")
        file.seek(2)
        file.write(b"XYZ")
        file.seek(1)
        file.readinto(buffer)
    assert buffer == b"bXYZfgh\0\0\0"


def test_ctrl_c_in_the_middle_of_a_netcdf_file_leaves_nothing(result, monkeypatch, tmp_path):
    def interrupted(file, data, write=netcdf._PatientFile.write):
        signal.raise_signal(signal.SIGINT)
        return write(file, data)

    monkeypatch.setattr(netcdf._PatientFile, "write", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    with pytest.raises(KeyboardInterrupt):
        patchsim.save(result, tmp_path / "a.nc")
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert not list(tmp_path.iterdir())


KILLED = """
import os, sys
from patchsim.files.atomic import replacing
with replacing(sys.argv[1]) as temporary:
    temporary.write_text("half")
    os._exit(9)
"""


def test_a_writer_clears_what_a_killed_one_left_and_spares_a_live_one(tmp_path):
    path = tmp_path / "a [1].csv"
    assert subprocess.run([sys.executable, "-c", KILLED, path]).returncode == 9
    assert list(tmp_path.iterdir())
    with replacing(path) as slow:
        slow.write_text("slow")
        with replacing(path) as quick:
            quick.write_text("quick")
        assert path.read_text() == "quick"
    assert path.read_text() == "slow"
    assert list(tmp_path.iterdir()) == [path]


@on_linux
def test_links_are_followed_modes_are_kept_and_pipes_are_refused(result, tmp_path):
    target, link, pipe = tmp_path / "target", tmp_path / "link.csv", tmp_path / "pipe"
    target.touch()
    target.chmod(0o640)
    link.symlink_to("target")
    patchsim.export(result, link)
    assert link.is_symlink()
    assert target.read_text().startswith("strategy,")
    assert target.stat().st_mode & 0o777 == 0o640
    os.mkfifo(pipe)
    with pytest.raises(patchsim.ScenarioError, match="pipe"):
        patchsim.save(result, pipe)


def test_a_new_map_is_not_read_through_the_side_files_of_the_old(result, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    path = tmp_path / "map.tif"
    stale = "<PAMDataset><GeoTransform>500, 9, 0, 500, 0, -9</GeoTransform></PAMDataset>"
    for name in ("map.tif.aux.xml", "map.tif.ovr", "map.tif.msk", "map.tif.txt"):
        (tmp_path / name).write_text(stale)
    patchsim.export(result, path)
    with rasterio.open(path) as read:
        assert read.res == (result.attrs["spacing"],) * 2
    assert sorted(os.listdir(tmp_path)) == ["map.tif", "map.tif.txt"]


@on_linux
@pytest.mark.parametrize("can_reserve", [True, False])
def test_a_run_takes_its_room_on_the_disk_before_it_starts(can_reserve, monkeypatch, tmp_path):
    if not can_reserve:
        monkeypatch.delattr(os, "posix_fallocate")
    path = tmp_path / "a.nc"
    with workspace.workspace_for(path, resolve(SMALL)) as space:
        assert not space.zeros("array", (200_000,)).any()
        assert next(tmp_path.glob("*/array")).stat().st_blocks * 512 >= 1_600_000
    with room_for(300), pytest.raises(OSError, match="Make room") as caught:
        patchsim.simulate(SMALL, output=path)
    assert caught.value.filename == str(path)
    assert not list(tmp_path.iterdir())


@on_linux
@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_a_finished_run_outlasts_a_locked_file(run, windows, monkeypatch, tmp_path):
    path, expected = tmp_path / "a.nc", run()
    path.write_text("old")
    with path.open():
        for _ in range(2):
            with pytest.raises(PermissionError, match="close it") as caught:
                run(output=path)
            monkeypatch.setattr(job, "run_block", None)  # nothing is simulated again
    assert caught.value.filename == str(path)
    assert path.read_text() == "old"
    with pytest.raises(patchsim.ScenarioError, match="not both"):  # nor does a slip in the next call lose it
        run(output=path, threads=1, executor=object())
    xr.testing.assert_identical(run(output=path), expected)
    assert list(tmp_path.iterdir()) == [path]


@on_linux
def test_the_command_says_that_progress_is_kept(windows, tmp_path, capsys):
    path = tmp_path / "a.nc"
    with path.open("w"):
        assert main(["run", "thistle-extinction", "--set", "run.replicates=2", "-o", str(path)]) == 2
    first, second = capsys.readouterr().err.splitlines()
    assert first.startswith(f"Error: {path}: Permission denied. It was not saved")
    assert second.startswith("Progress is kept in")


@on_linux
def test_windows_is_left_no_folder_by_a_run_that_cannot_work(windows, tmp_path):
    with pytest.raises(patchsim.ScenarioError, match="year 2"):
        patchsim.sweep(SMALL.replace({"ceiling": None}), {"parameters.plant_growth": [2, 1e100]}, output=tmp_path / "a")
    assert not list(tmp_path.iterdir())


@on_linux
def test_windows_saves_over_an_opened_result_once_it_is_closed(result, windows, tmp_path):
    path = tmp_path / "a.nc"
    patchsim.save(result, path)
    with patchsim.open_result(path) as stored:
        with pytest.raises(PermissionError, match="as a result in Python"):
            patchsim.save(stored, path)
        stored.load()
    patchsim.save(stored, path)
    xr.testing.assert_identical(patchsim.simulate(path, output=path), result)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("slab", [500, netcdf.SLAB_BYTES])
def test_files_have_a_cf_grid_mapping_that_results_do_not_show(slab, monkeypatch, tmp_path):
    pyproj = pytest.importorskip("pyproj")
    monkeypatch.setattr(netcdf, "SLAB_BYTES", slab)
    table, path = tmp_path / "patches.csv", tmp_path / "a.nc"
    table.write_text("x,y,area\n500000,4900000,1\n500010,4900005,1\n")
    scenario = {
        "species": {"stages": ["plants"]},
        "landscape": {"table": str(table), "crs": "EPSG:32615"},
        "initial": {"density": {"plants": 1}},
        "seasons": [{"name": "summer", "matrix": [[0.5]]}],
        "run": {"years": 40, "replicates": 2},
    }
    result = patchsim.simulate(scenario, output=path)
    with xr.open_dataset(path, engine="h5netcdf", decode_coords=False) as file:
        assert file.attrs["Conventions"] == "CF-1.11"
        assert {"x", "y"} <= set(file.patch_mean.attrs["coordinates"].split())
        assert file.x.attrs["standard_name"] == "projection_x_coordinate"
        assert "grid_mapping" not in file.density.attrs
        mapping = file[file.patch_mean.attrs["grid_mapping"]].attrs
    assert (mapping["grid_mapping_name"], mapping["longitude_of_central_meridian"]) == ("transverse_mercator", -93)
    assert pyproj.CRS.from_cf(mapping).to_epsg() == 32615

    monkeypatch.setitem(sys.modules, "pyproj", None)
    with patchsim.open_result(path) as stored:
        xr.testing.assert_identical(stored, result)
        patchsim.save(stored, tmp_path / "b.nc")
    with xr.open_dataset(tmp_path / "b.nc", engine="h5netcdf") as file:
        assert file[file.patch_mean.attrs["grid_mapping"]].attrs == {"crs_wkt": result.attrs["crs"]}
