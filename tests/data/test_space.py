import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import pymc_scr as scr
from benchmarks.cases import DATA
from tests.helpers import grid, needs_data, table

SURVEY = scr.Survey(table("detector; d0"), grid(3), "count")
OUTER, HOLE, ISLAND = (
    shapely.box(-1, -1, 3, 3),
    shapely.box(0.1, 0.1, 0.6, 0.6),
    shapely.box(4, 0, 5, 1),
)


def test_areas_do_not_depend_on_the_cells():
    for spacing in (None, 0.37, 50):
        assert scr.StateSpace.rectangle(SURVEY, 2, spacing=spacing).area == pytest.approx(36)
        assert scr.StateSpace.buffer(SURVEY, 0.4, spacing=spacing).area == pytest.approx(
            9 * np.pi * 0.16, rel=1e-3
        )
    assert scr.StateSpace.buffer(SURVEY, 9, within=OUTER).area == pytest.approx(16)


def test_forms_of_a_polygon():
    region = (OUTER - HOLE) | ISLAND
    rings = [shapely.get_coordinates(part) for part in (OUTER, HOLE, ISLAND)]
    vertices = pd.concat(
        pd.DataFrame(ring, columns=["x", "y"]).assign(ring=at) for at, ring in enumerate(rings)
    )
    for shape in (region, rings, vertices, geopandas.GeoSeries([OUTER - HOLE, ISLAND])):
        assert scr.StateSpace.polygon(shape).area == pytest.approx(16.75)


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson"])
def test_boundary_files_are_reprojected(tmp_path, suffix):
    detectors = grid(2).eval("x = x + 500").eval("y = y + 5900")
    survey = scr.Survey(table("detector; d0"), detectors, "count", crs=32612, units="km")
    layer = geopandas.GeoSeries([shapely.box(499e3, 5899e3, 503e3, 5902e3)], crs=32612).to_crs(4326)
    layer.to_file(tmp_path / f"park.{suffix}")
    assert scr.StateSpace.polygon(tmp_path / f"park.{suffix}", survey=survey).area == pytest.approx(
        12
    )
    assert scr.StateSpace.buffer(
        survey, 9, within=tmp_path / f"park.{suffix}"
    ).area == pytest.approx(12)
    with pytest.raises(ValueError, match="longitude and latitude"):
        scr.StateSpace.polygon(tmp_path / f"park.{suffix}")


def test_mask_keeps_its_order_and_covariates():
    space = scr.StateSpace.mask(
        pd.DataFrame({"x": [4, 0, 2], "y": [0, 0, 2], "NDVI": [0.1, 0.2, 0.3]})
    )
    assert (space.area, space.geometry.area, space["NDVI"].tolist()) == (12, 12, [0.1, 0.2, 0.3])
    with pytest.raises(KeyError, match="NDVI"):
        space["forest"]


def test_covariates_from_a_table_a_raster_and_polygons():
    space = scr.StateSpace.rectangle(SURVEY, 1, spacing=1)
    ticks = np.arange(-0.5, 3)
    raster = xr.DataArray(
        ticks[::-1, None] * 10 + ticks, {"y": ticks[::-1], "x": ticks}, name="value"
    )
    for source in (raster, raster.to_dataframe().reset_index()):
        assert (
            space.with_covariates(source)["value"].tolist()
            == (space["y"] * 10 + space["x"]).tolist()
        )
    halves = geopandas.GeoDataFrame(
        {"side": ["west", "east"]}, geometry=[shapely.box(-1, -1, 1, 3), shapely.box(1, -1, 3, 3)]
    )
    assert ((space.with_covariates(halves)["side"] == "west") == (space["x"] < 1)).all()
    for short in (raster[:2], halves[:1], raster[:2].to_dataframe().reset_index()):
        with pytest.raises(ValueError, match="do not reach"):
            space.with_covariates(short)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: scr.StateSpace.rectangle(SURVEY, 0), "above zero"),
        (lambda: scr.StateSpace.rectangle(SURVEY, 6000), "units of the coordinates"),
        (lambda: scr.StateSpace.buffer(SURVEY, 6000, spacing=0.5), "the limit is 2,000,000"),
        (lambda: scr.StateSpace.polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), "Self-intersection"),
        (
            lambda: scr.StateSpace.buffer(SURVEY, 1, within=shapely.box(50, 50, 60, 60)),
            "away from the detectors",
        ),
        (
            lambda: scr.spatial_count_model(
                SURVEY, scr.StateSpace.polygon(shapely.box(50, 50, 60, 60))
            ),
            "away from the detectors",
        ),
        (
            lambda: scr.StateSpace.mask(pd.DataFrame({"x": [0, 1, 2.7], "y": 0})),
            "not on a square lattice",
        ),
    ],
)
def test_errors(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@needs_data
def test_real_regions():
    for park in (DATA / "secr-files" / "GSMboundary.shp", DATA / "blackbear" / "region.csv"):
        assert scr.StateSpace.polygon(park).area == pytest.approx(2048.0e6, rel=1e-4)
    assert scr.StateSpace.mask(DATA / "ovenbird" / "mask.csv").area == pytest.approx(
        86.56e4, rel=1e-4
    )
