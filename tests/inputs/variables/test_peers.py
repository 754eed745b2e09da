import pytest

import climstat
from climstat.errors import ClimstatError
from climstat.inputs.request.variable import Variable
from climstat.inputs.tables.peers import read_peers
from climstat.inputs.variables.peers import check_peers, match_peers
from tests.peers import card, pcmdi, saved


def peers_of(folder, name, level=None):
    return read_peers(saved(folder, pcmdi({"A": 1}, name, level=level)))


@pytest.mark.parametrize(
    ("ours", "attrs", "theirs", "level"),
    [
        ("PRECT", {}, "pr", None),
        ("TREFHT", {}, "tas", None),
        ("SWCF", {}, "rstcre", None),
        ("toa_net", {}, "rt", None),
        ("sfcwind", {}, "sfcWind", None),
        ("Z500", {}, "zg", 50000),
        ("U", {"climstat_hpa": "200"}, "ua", 20000),
        ("ua850", {"climstat_hpa": "850"}, "ua", 85000),
        ("hur850", {"climstat_hpa": "850"}, "hur", 85000),
    ],
)
def test_one_field_under_two_names(tmp_path, ours, attrs, theirs, level):
    peers = peers_of(tmp_path, theirs, level) + peers_of(tmp_path, "psl")
    assert [each.field for each in match_peers(peers, card({"a": 1}, name=ours, **attrs))] == [ours, None]


@pytest.mark.parametrize(
    ("ours", "attrs", "theirs", "level"),
    [
        ("tas", {}, "ts", None),
        ("PRECC", {}, "pr", None),
        ("ua", {"climstat_hpa": "300"}, "ua", 20000),
        ("ua", {}, "ua", 20000),
        ("tas", {"climstat_reduce": "max"}, "tas", None),
    ],
)
def test_another_field_is_refused(tmp_path, ours, attrs, theirs, level):
    with pytest.raises(ClimstatError, match=rf"peers\.json: the peers' field is {theirs}.*is {ours}"):
        match_peers(peers_of(tmp_path, theirs, level), card({"a": 1}, name=ours, **attrs))


def test_a_bundle_of_maxima_is_not_of_means(tmp_path):
    maxima = card({"a": 1}, climstat_reduce="max")
    climstat.save_cmec(maxima, tmp_path / "a.json")
    assert match_peers(read_peers(tmp_path), maxima)[0].field == "tas"
    with pytest.raises(ClimstatError, match=r"tas \(maxima\)"):
        match_peers(read_peers(tmp_path), card({"a": 1}))


def test_peers_need_observations(tmp_path):
    with pytest.raises(ClimstatError, match="needs observations"):
        match_peers(peers_of(tmp_path, "tas"), card({"a": 1}).drop_vars(["rmse", "observed_tas"]))


def test_the_early_check_refuses_only_what_cannot_match(tmp_path):
    peers = peers_of(tmp_path, "pr") + peers_of(tmp_path, "zg", 50000)
    for asked in ([], ["tas", "PRECT"], ["zg"], ["Z3@500"], ["pr=rain"]):
        check_peers(peers, [Variable.parse(text) for text in asked])
    for text in ("rain", "zg@300"):
        with pytest.raises(ClimstatError, match=f"is pr, zg at 500 hPa, but the scorecard's is {text}"):
            check_peers(peers, [Variable.parse(text)])
