import json

import pytest

import climstat
from climstat.common.peers import Member, Years
from climstat.common.regions import Region
from climstat.errors import ClimstatError
from climstat.inputs.tables.peers import peer_files, read_peers
from tests.peers import card, pcmdi, saved

GOOD = json.dumps(pcmdi({"A": 1.5, "B": 2.0}))


def annual(peers):
    return peers.rmse["ANN", "global"]


def test_a_mean_climate_file(tmp_path):
    tree = pcmdi({"A": [1.0, 2.0], "B": 3.0}, regions=("global", "land_NHEX", "NHEX_land", "ocean_TROPICS"))
    tree["RESULTS"]["failed"] = {"default": {"source": "ERA-5"}}
    tree["RESULTS"]["B"]["default"]["r1i1p1f1"]["global"]["rms_xy"]["CalendarMonths"] = list(range(1, 13))
    (peers,) = read_peers(saved(tmp_path, tree, "tas.regrid2.2p5x2p5.v1.json"))
    assert annual(peers) == {
        Member("A", "r1i1p1f1", "K"): 1,
        Member("A", "r2i1p1f1", "K"): 2,
        Member("B", "r1i1p1f1", "K"): 3,
    }
    assert list(peers.rmse["Mar", "global"].values()) == [3]
    assert peers.regions == {
        "global": Region("global"),
        "land_NHEX": Region("land_NHEX", ((30, 90),), surface="land"),
    }
    assert (peers.reference, peers.grid) == ("ERA-5", (2.5, 2.5))
    assert peers.years == Years("1981-2005", "2003-2018")


def test_an_older_file_states_its_grid_and_its_regions_but_no_unit(tmp_path):
    masking = {
        "global": {"id": "global"},
        "NHEX": {"value": 100.0, "domain": {"NHEX": "cdutil.region.domain(latitude=(20.0, 90))"}},
        "box": {"domain": {"box": "cdutil.region.domain(latitude=(5, -5.0), longitude=(-170.0, -120))"}},
        "SHEX": {"domain": {"SHEX": "something else"}},
    }
    tree = pcmdi({"A": 1}, "psl", "N/A", masking, RegionalMasking=masking, GridInfo={"GridName": "2x2.5"})
    (peers,) = read_peers(saved(tmp_path, tree))
    assert [member.unit for member in annual(peers)] == ["Pa"]
    assert peers.grid == (2, 2.5)
    assert list(peers.regions.values()) == [
        Region("global"),
        Region("NHEX", ((20, 90),), surface="land"),
        Region("box", ((-5, 5),), (-170, -120)),
    ]


def test_the_cmec_form_of_a_mean_climate_file(tmp_path):
    tree = pcmdi({"A": 1})
    tree["DIMENSIONS"] = {"json_structure": tree.pop("json_structure")}
    member = {"global": {"rms_xy": {"ann": 1.5, "djf": None}}}
    default = {"attributes": {"source": "CRU"}, "r1": member}
    tree["RESULTS"] = {"A": {"attributes": {"units": "degC"}, "default": default}}
    (peers,) = read_peers(saved(tmp_path, tree))
    assert peers.rmse == {("ANN", "global"): {Member("A", "r1", "degC"): 1.5}}
    assert peers.reference == "CRU"


@pytest.mark.parametrize(
    ("stated", "rmse", "unit"),
    [
        ("kg m-2 s-1", 1.2, "mm/day"),
        ("N/A", 1.2, "mm/day"),
        ("kg m-2 s-1", 1.4e-5, "kg m-2 s-1"),
        ("mm/month", 36, "mm/month"),
    ],
)
def test_precipitation_is_in_mm_a_day_though_the_file_says_otherwise(tmp_path, stated, rmse, unit):
    (peers,) = read_peers(saved(tmp_path, pcmdi({"A": rmse}, "pr", stated)))
    assert annual(peers) == {Member("A", "r1i1p1f1", unit): rmse}


@pytest.mark.parametrize(
    ("name", "level", "file", "hpa"),
    [
        ("ta", 85000, "a.json", 850),
        ("ta", 850, "a.json", 850),
        ("ta-850", None, "a.json", 850),
        ("ta", 1000, "ta-10.json", 10),
        ("ta", 1000, "ta-1000.json", 1000),
    ],
)
def test_levels(tmp_path, name, level, file, hpa):
    (peers,) = read_peers(saved(tmp_path, pcmdi({"A": 1}, name, level=level), file))
    assert (peers.name, peers.hpa) == ("ta", hpa)


def test_a_model_with_nan_is_left_out_and_named(tmp_path):
    (peers,) = read_peers(saved(tmp_path, pcmdi({"A": 1, "B": float("nan")})))
    assert [member.model for member in annual(peers)] == ["A"]
    assert "of B are NaN" in peers.remarks[0]


def test_a_folder(tmp_path):
    with pytest.raises(ClimstatError, match="no JSON file"):
        read_peers(tmp_path)
    without_values = saved(tmp_path, pcmdi({}), "a.json")
    with pytest.raises(ClimstatError, match=r"a\.json: its rms_xy"):
        read_peers(tmp_path)
    files = [saved(tmp_path, pcmdi({"A": 1}, name), f"{name}.json") for name in ("pr", "tas")]
    (tmp_path / "._pr.json").write_bytes(b"\0\5")
    (tmp_path / "README").write_text("words")
    assert [peers.name for peers in read_peers(tmp_path)] == ["pr", "tas"]
    assert peer_files([tmp_path, files[0]]) == [without_values, *files]
    with pytest.raises(ClimstatError, match=r"a\.json: its rms_xy"):
        read_peers([*files, without_values])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_any_unicode(tmp_path, encoding):
    (tmp_path / "a.json").write_bytes(GOOD.encode(encoding))
    assert list(annual(*read_peers(tmp_path)).values()) == [1.5, 2]


BAD = {
    "empty": (" \n", "is empty"),
    "cut": (GOOD[:200], "cut short at line 1"),
    "netcdf": ("\x89HDF\r\n", "not a JSON file"),
    "list": ("[1, 2]", "not a JSON file"),
    "latin": (GOOD.replace('"A"', '"Météo"'), "not in UTF-8"),
    "deep": ('{"a":' * 100_000, "too deeply"),
    "foreign": ('{"type": "FeatureCollection"}', "not a layout"),
    "reordered": (GOOD.replace('"region", "statistic"', '"statistic", "region"'), "nests as model, ref"),
    "nameless": (GOOD.replace('"id"', '"other"'), "does not name its variable"),
    "level": (GOOD.replace('"id"', '"level": "top", "id"'), "not a pressure"),
    "statistic": (GOOD.replace("rms_xy", "rms_xyt"), "absent or NaN"),
    "nan": (GOOD.replace('"1.5"', "NaN").replace('"2.0"', '"nan"'), "absent or NaN"),
    "infinite": (GOOD.replace('"1.5"', "1e999"), "A in ANN global is inf"),
    "long": (GOOD.replace('"1.5"', "9" * 5000), "is inf"),
    "fill": (GOOD.replace('"1.5"', '"1e20"'), r"is 1e\+20"),
    "negative": (GOOD.replace('"1.5"', "-1"), "is -1"),
    "word": (GOOD.replace('"1.5"', '"good"'), "not a number"),
    "truth": (GOOD.replace('"1.5"', "true"), "not a number"),
}


@pytest.mark.parametrize(("text", "cause"), BAD.values(), ids=BAD)
def test_a_bad_file_is_refused(tmp_path, text, cause):
    path = tmp_path / "bad.json"
    path.write_bytes(text.encode("latin-1"))
    with pytest.raises(ClimstatError, match=rf"bad\.json: .*{cause}"):
        read_peers([path])


def test_an_absent_file_is_refused(tmp_path):
    with pytest.raises(ClimstatError, match=r"gone\.json: No such file"):
        read_peers(tmp_path / "gone.json")


def damaged(tree):
    """The tree with each of its parts in turn replaced by things of other kinds."""
    for key, branch in tree.items():
        for other in (None, 7, "x", [[]], {}, *(damaged(branch) if isinstance(branch, dict) else ())):
            yield tree | {key: other}


@pytest.mark.parametrize("is_bundle", [False, True])
def test_no_damage_ends_in_a_traceback(tmp_path, is_bundle):
    tree = pcmdi({"A": 1}, "pr", RegionalMasking={"global": {"value": 0, "domain": {"a": "b"}}})
    if is_bundle:
        climstat.save_cmec(card({"a": 1}), tmp_path / "a.json")
        tree = json.loads((tmp_path / "a.json").read_text())
    outcomes = set()
    for each in damaged(tree):
        try:
            outcomes.add(len(read_peers(saved(tmp_path, each))))
        except ClimstatError:
            outcomes.add("refused")
    assert outcomes == {1, "refused"}


def test_a_bundle(tmp_path):
    labels = ["ua_Amon_CESM2_historical_r1i1p1f1_gn", "CESM2.r2i1p1f1", "tuned"]
    result = card(dict(zip(labels, [1, 2, 4])), name="ua", unit="m s-1", climstat_hpa="200")
    climstat.save_cmec(result.assign_attrs(command="climstat scorecard --grid 10"), tmp_path / "a.json")
    (peers,) = read_peers(tmp_path / "a.json")
    assert [member.model for member in annual(peers)] == ["CESM2", "CESM2", "tuned"]
    assert list(annual(peers).values()) == pytest.approx([1, 2, 4])
    assert (peers.title, peers.reference, peers.grid) == ("ua at 200 hPa", "ERA5", (10, 10))
    assert peers.regions == {"global": "the globe"}


def test_a_bundle_without_rmse_is_refused(tmp_path):
    climstat.save_cmec(card({"a": 1}).drop_vars("rmse"), tmp_path / "a.json")
    with pytest.raises(ClimstatError, match=r"no value of rmse.*obs"):
        read_peers(tmp_path / "a.json")
