"""Stations: their names, their cells, and the choice of one."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from climstat.inputs.space.stations import Stations, station_names
from tests.inputs.synthetic import dataset, grid_of, refusal, variable, variables_of


def stations(lat, lon, names=()):
    return Stations(np.array(lat, float), np.array(lon, float), "stations", "site", names)


@pytest.mark.parametrize(
    ("lat", "lon", "cell"),
    [(0, -10, 0), (10, 10, 5), (0, 350, 0), (5, -5, 4), (15, 15, 5), (-5, -15, 0), (0, 365.5, 2),
     (15.1, 0, -1), (-5.1, 10, -1), (10, 15.1, -1), (10, -15.1, -1), (np.nan, np.nan, -1)],
)  # fmt: skip
def test_the_cell_of_a_station(lat, lon, cell):
    assert stations([lat], [lon]).cells_in(grid_of([0, 10], [-10, 0, 10])).tolist() == [cell]


def test_stations_never_circle_the_globe():
    assert stations([0, 1, 2], [0, 110, 220]).box == ((0, 2), (0, 220))


def test_choosing_a_station_takes_the_positions_of_the_others():
    network = stations([np.nan, 1, 2], [np.nan, 3, 4], ("Lost", "Oslo", "Rome"))
    assert network.chosen({"depth": "5"}, "") is network
    chosen = network.chosen({"site": "ROME"}, "")
    assert_array_equal([chosen.lat, chosen.lon], [[np.nan, np.nan, 2], [np.nan, np.nan, 4]])
    assert "has no position for site = lost" in refusal(network.chosen, {"site": "lost"}, "")
    assert "has no site = Bern" in refusal(network.chosen, {"site": "Bern"}, "")


LETTERS = list("abcdefghijkl")
NUMBERS = np.arange(12) + 100
OTHER = variable("n", list("mnopqrstuvwx"))


@pytest.mark.parametrize(
    ("variables", "first"),
    [
        ({"n": variable("n", NUMBERS), "name": OTHER}, None),
        ({"code": variable("n", NUMBERS, cf_role="timeseries_id")}, None),
        ({"id": variable("m", NUMBERS, cf_role="timeseries_id")}, None),
        ({"attrs": {"featureType": "timeSeries"}, "height": variable("n", NUMBERS)}, "0"),
        ({"attrs": {"featureType": "timeSeries"}, "n": variable("n", NUMBERS)}, "100"),
        ({"attrs": {"featureType": "timeSeries"}, "name": variable("m", LETTERS)}, "0"),
        ({"attrs": {"featureType": "timeSeries"}, "city": variable("n", LETTERS)}, "a"),
        ({"attrs": {"featureType": "timeSeries"}, "city": OTHER, "name": variable("n", LETTERS)}, "a"),
        ({"attrs": {"featureType": "timeSeries"}, "name": variable("n", NUMBERS), "city": OTHER}, "m"),
        ({"id": variable("n", NUMBERS, cf_role="timeseries_id")}, "100"),
        ({"id": variable("n", NUMBERS, cf_role="timeseries_id"), "name": OTHER}, "m"),
        ({"name": OTHER, "id": variable("n", LETTERS, cf_role="timeseries_id")}, "a"),
        ({"id": variable("n", OTHER.values, cf_role="timeseries_id"), "n": variable("n", LETTERS)}, "a"),
        ({"n": variable("n", LETTERS)}, "a"),
        ({"id": variable("n c", np.full((12, 2), b"z", "S1"), cf_role="timeseries_id")}, "zz"),
    ],
)
def test_what_makes_points_stations_and_what_names_them(variables, first):
    names = station_names("n", 12, variables_of(dataset(**variables)))
    assert (names and (names[0], len(names))) == (first and (first, 12))


def test_few_points_or_a_telling_dimension_are_stations():
    assert station_names("n", 11, variables_of(dataset())) == tuple(map(str, range(11)))
    assert station_names("Station", 12, variables_of(dataset())) == tuple(map(str, range(12)))
