"""A region has the same cells wherever it is named."""

import subprocess
import sys

import numpy as np
import pytest

from climstat import ClimstatError, prepare
from climstat.common.regions import Region, RegionFile, parse_region, regions_from
from climstat.methods.bias.differences import region_weights
from climstat.methods.domain import Domain
from tests.support import ROOT, monthly

LAT = np.array([-10, -5.0001, 0, 5.0001, 5.001])
LON = np.array([0, 10.0001, 10.001, 180, 349.999, 349.9999])


def test_a_box_holds_the_centres_on_all_four_edges():
    inside = Region.parse("box=-5:5,350:10").cells(LAT, LON)
    assert (inside == np.outer([0, 1, 1, 1, 0], [1, 1, 0, 0, 0, 1])).all()


def test_lat_and_lon_choose_the_cells_of_the_same_box():
    fields = prepare(monthly(1, lat=LAT, lon=LON), lat=(-5, 5), lon=(350, 10))
    np.testing.assert_allclose(fields["lat"], LAT[1:4])
    np.testing.assert_allclose(fields["lon"] % 360, LON[[5, 0, 1]])


def test_a_subregion_of_bias_st_may_be_a_named_region():
    domain = Domain.of(prepare(monthly(1, lat=np.array([-60.0, -20, 20, 60]))))
    _whole, extratropics = region_weights(domain, regions_from("subregion", "extratropics"))
    np.testing.assert_allclose(domain.maps(extratropics).sum(axis=1), [0.5, 0, 0, 0.5])


@pytest.mark.parametrize(
    "given",
    [
        "box=5:-5,190:240",
        {"box": "-5:5,190:240"},
        {"box": ((-5, 5), (190, 240))},
        {"box": np.array([[-5, 5], [190, 240]])},
    ],
)
def test_each_python_form_gives_the_same_region(given):
    assert regions_from("region", given) == [Region("box", ((-5, 5),), (190, 240))]


@pytest.mark.parametrize(
    "text", ["box=0:5,", "box=0:5,1:2,3:4", "box=0:nan", "box=0:95", "box=0:5,0:1000", "moon"]
)
def test_what_is_no_region_is_refused(text):
    with pytest.raises(ClimstatError, match=r"^region: "):
        regions_from("region", text)


@pytest.mark.parametrize(
    ("name", "box"),
    [
        ("nino1+2", "-10:0,-90:-80"),
        ("nino3", "-5:5,-150:-90"),
        ("Niño3.4", "-5:5,-170:-120"),
        ("nino4", "-5:5,160:-150"),
        ("arctic", "66.56:90"),
        ("antarctic", "-90:-66.56"),
    ],
)
def test_a_built_in_region_is_its_box(name, box):
    grid = np.arange(-90, 90.1, 0.5), np.arange(360.0)
    assert (Region.parse(name).cells(*grid) == Region.parse(f"box={box}").cells(*grid)).all()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("land", Region("land", surface="land")),
        ("mask", RegionFile("mask")),
        ("a=b:c", RegionFile("a=b:c")),
        ("a=b:c:North: inner", RegionFile("a=b:c", "North: inner")),
        ("absent.SHP: MED", RegionFile("absent.SHP", "MED")),
        ("absent.nc", RegionFile("absent.nc")),
        ("mask=0:5", Region("mask", ((0, 5),))),
    ],
)
def test_files_are_told_from_names_and_boxes(text, expected):
    assert parse_region(text, exists={"land", "mask", "a=b:c"}.__contains__) == expected


def test_parsing_imports_no_numerical_library():
    code = (
        "import sys; from climstat.cli.options import REGION\n"
        "for text in ('atlantic', 'a.zip:MED'): REGION.convert(text, None, None)\n"
        "assert not {'numpy', 'shapefile', 'pyproj'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)
