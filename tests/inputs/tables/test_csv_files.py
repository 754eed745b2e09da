"""The CSV files behind --params and --kernels."""

import numpy as np
import pytest

from climstat import ClimstatError
from climstat.inputs.tables.csv_files import read_centres, read_descriptions, read_parameters

PLAIN = "lat,lon\n-2.5,10\n1,14.25\n"
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.encode("utf-16-le"),
        PLAIN.replace("\n", "\r").encode(),
        EUROPEAN.replace("\n", "\r\n").encode(),
        f"sep=;\nCentres, été;\n{EUROPEAN};\n".encode("cp1252"),
        b' Latitude , LON ,\n\n "-2.5" , 10 ,\n,,\n1,14.25,\n',
        'lon,lat\n10,"\u22122,5"\n"14,25",1\n'.encode(),
    ],
)
def test_files_as_spreadsheets_save_them(content, tmp_path):
    (path := tmp_path / "k.csv").write_bytes(content)
    assert read_centres(path).tolist() == [[-2.5, 10], [1, 14.25]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n", "no header row"),
        ("lat,lon\n", "no rows"),
        ("lat,lon\n1,east\n", "line 2: lon is 'east'"),
        ("lat,lon\n1,2\n3\n", "line 3"),
        ("lat,lon\n1,5,2,5\n", "semicolons"),
        ("lat,lon\n120,10\n", "swapped"),
        ('lat,lon\n1,"1,234"\n', "thousands"),
        ("lat,lon\nnan,1\n", "line 2"),
    ],
)
def test_malformed_files_are_explained(content, message, tmp_path):
    (path := tmp_path / "k.csv").write_text(content)
    with pytest.raises(ClimstatError, match=rf"k\.csv.*{message}"):
        read_centres(path)


def test_mixed_encodings_are_not_garbled(tmp_path):
    (path := tmp_path / "p.csv").write_bytes("run,ke\nété,1\n".encode() + "août,2\n".encode("cp1252"))
    with pytest.raises(ClimstatError, match=r"p\.csv: line 3 is not in UTF-8"):
        read_parameters(path)


def test_parameters(tmp_path):
    (path := tmp_path / "p.csv").write_text("My sweep\nRun;Ke;Remarks\n007;1,5e-6;good\n'=x;3e-6;\n")
    table = read_parameters(path)
    assert table["run"].values.tolist() == ["007", "=x"]
    assert list(table.data_vars) == ["Ke"]
    assert table["Ke"].values.tolist() == [1.5e-6, 3e-6]


def parameters(content, folder):
    (folder / "p.csv").write_text(content, encoding="utf-8")
    return read_parameters(folder / "p.csv")


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("run;k\na;1,234\n", [1.234]),
        ('run,k\na,"1,234"\nb, "1,5"\n', [1.234, 1.5]),
        ("run,k\na,1 000\nb,'2\n", [1000, 2]),
        ("run,k\na,1\nrun,k\nb,2\n", [1, 2]),
        ("run\nk,run\n1,a\n", [1]),
        ("run,k,,\na,1,,\nb,2\n", [1, 2]),
        ("run,,k\na,5,1\n", [1]),
    ],
)
def test_columns_of_numbers(content, values, tmp_path):
    table = parameters(content, tmp_path)
    assert {name: column.values.tolist() for name, column in table.items()} == {"k": values}


@pytest.mark.parametrize(
    ("row", "is_run"),
    [
        ("#7,2,x", True),
        ("#7,2", False),
        ("# 7,2,x", False),
        ("#7,two,x", False),
        ("#N/A,x,x", False),
        ("#N/A !,x,2", None),
    ],
)
def test_a_row_that_starts_with_a_hash_may_be_a_run(row, is_run, tmp_path):
    content = f"run,k,remark\na,1,x\n{row}\n"
    if is_run is None:  # a spreadsheet's error beside a number is no comment, so its cells are checked
        with pytest.raises(ClimstatError, match="line 3: k is 'x'"):
            parameters(content, tmp_path)
    else:
        assert parameters(content, tmp_path)["run"].values.tolist() == ["a", "#7"][: 1 + is_run]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("k\n1\n", "with the column run. Start the table with a row such as run,NAME"),
        ("run,k,k\na,1,2\n", "a column is repeated"),
        ("run,k\na,1\na,2\n", "line 2: the run 'a' is listed twice"),
        ("run,k\na,high\n", "no column of numbers"),
        ("run;k\na;1.5\nb;2,5\n", "line 3: k is '2,5'"),
        ("run,k,remark\na,1,x\n#N/A,#N/A,x\n", "line 3: k is '#N/A'"),
        ("run,k\na,1,2\n", "3 cells under 2 column names"),
    ],
)
def test_tables_of_parameters_that_are_refused(content, cause, tmp_path):
    with pytest.raises(ClimstatError, match=cause):
        parameters(content, tmp_path)


def test_centres_reach_the_poles_and_once_round_the_globe(tmp_path):
    (path := tmp_path / "k.csv").write_text("lat,lon\n-90,360\n#1,2\n")
    assert read_centres(path).tolist() == [[-90, 360]]
    for content, cause in [
        ("lat,lon\n90.5,0", "swapped"),
        ("lat,lon\n0,-360.5", "swapped"),
        ("lat,x\n0,0", "columns lat and lon"),
    ]:
        path.write_text(content)
        with pytest.raises(ClimstatError, match=cause):
            read_centres(path)


@pytest.mark.parametrize(
    ("row", "runs"),
    [
        ("Total,3,7", ["a", "b", "Total"]),
        ("Total,3,", ["a", "b"]),
        ("Total", ["a", "b"]),
        ("Mean:,#DIV/0!,2", ["a", "b"]),
        ('Sum,"1,003",7.5', ["a", "b"]),
        (",3,7\n,1.5,3.5", ["a", "b"]),
        ("Source: our own runs,,", ["a", "b"]),
    ],
)
def test_summaries_and_footnotes_are_dropped_unless_they_could_be_runs(row, runs, tmp_path):
    assert parameters(f"run,k,m\na,1,3\nb,2,4\n{row}\n", tmp_path)["run"].values.tolist() == runs


def test_a_run_that_is_called_like_a_summary_keeps_its_place(tmp_path):
    assert parameters("run,k\nmin,1\nb,2\nmax,3\n", tmp_path)["k"].values.tolist() == [1, 2, 3]
    assert parameters("run,k\nmin,1\nmax,3\n", tmp_path)["k"].values.tolist() == [1, 3]


@pytest.mark.parametrize(
    ("remarks", "is_doubted"),
    [
        (("control", "2xCO2", ""), False),
        (("", "2xCO2", ""), False),
        (("control", "1850", "warm"), True),
        (("1xCO2", "2xCO2", ""), True),
    ],
)
def test_a_column_of_text_is_not_a_parameter(remarks, is_doubted, tmp_path):
    table = parameters("run,remark,k\na,{},1\nb,{},2\nc,{},3\n".format(*remarks), tmp_path)
    assert list(table.data_vars) == ["k"]
    assert ("remark was taken for remarks" in table.attrs["warnings"]) == is_doubted


@pytest.mark.parametrize(
    ("refused", "remedy", "mended"),
    [
        ("run;k\na;1.5\nb;2,5\n", "one kind of decimal mark", "run;k\na;1,5\nb;2,5\n"),
        ("run;k;m\na;1.500;0,5\nb;2.500;1\n", "line 2: k is '1.500'", "run;k;m\na;1.500;0.5\nb;2.500;1\n"),
        ("run,k\na,1.5\nb,2.5x\n", "line 3: k is '2.5x'", "run,k\na,1.5\nb,2.5\n"),
        ("run,k\na,1,5\nb,2,5\n", "separate cells by semicolons", "run;k\na;1,5\nb;2,5\n"),
        ("run,k\na,1.5\nb\n", "Complete the row", "run,k\na,1.5\nb,2.5\n"),
        ("run,k\na,1.5\nb 2;2.5\n", "Complete the row", "run,k\na,1.5\nb 2,2.5\n"),
        ("a,1.5\nb,2.5\n", "a row such as run,NAME", "run,k\na,1.5\nb,2.5\n"),
        ("run,k,k\na,1.5,1.5\nb,2.5,2.5\n", "each column once", "run,k\na,1.5\nb,2.5\n"),
        ("run,k\na,1.5\nb,2.5\nb,2.5\n", "each run once", "run,k\na,1.5\nb,2.5\n"),
        ("run,k\na,1.5K\nb,2.5K\n", "a column for each parameter", "run,k\na,1.5\nb,2.5\n"),
        ("PK\3\4\0\0", "from a spreadsheet, as CSV", "run,k\na,1.5\nb,2.5\n"),
    ],
)
def test_following_a_remedy_gives_the_numbers(refused, remedy, mended, tmp_path):
    with pytest.raises(ClimstatError, match=remedy):
        parameters(refused, tmp_path)
    assert parameters(mended, tmp_path)["k"].values.tolist() == [1.5, 2.5]


def test_saving_as_utf_8_ends_the_doubt_about_letters(tmp_path):
    (tmp_path / "p.csv").write_bytes("run,č\na,1\n".encode("cp1250"))
    assert "save it as UTF-8" in read_parameters(tmp_path / "p.csv").attrs["warnings"]
    table = parameters("run,č\na,1\n", tmp_path)
    assert (table["č"].item(), table.attrs["warnings"]) == (1, "")


def test_a_table_is_found_retyped_and_given_plain_numbers(tmp_path):
    with pytest.raises(ClimstatError, match="Check the path"):
        read_parameters(path := tmp_path / "p.csv")
    path.write_bytes("run,k\nété,1\n".encode() + "août,2\n".encode("cp1252"))
    with pytest.raises(ClimstatError, match="Retype it, and save as UTF-8"):
        read_parameters(path)
    assert parameters("run,k\nété,1\naoût,2\n", tmp_path)["k"].sel(run="août") == 2
    assert "write plain numbers" in parameters("run,k,m\na,1,1x\nb,2,2x\n", tmp_path).attrs["warnings"]
    assert parameters("run,k,m\na,1,1\nb,2,2\n", tmp_path)["m"].values.tolist() == [1, 2]


def test_swapped_columns_are_put_right(tmp_path):
    (path := tmp_path / "k.csv").write_text("lat,lon\n120,10\n")
    with pytest.raises(ClimstatError, match="not swapped"):
        read_centres(path)
    path.write_text("lon,lat\n120,10\n")
    assert np.ravel(read_centres(path)).tolist() == [10, 120]


@pytest.mark.parametrize(
    "content",
    [
        "run,description\na,Drier, at 1,000 hPa é\nb,\n".encode(),
        'Our runs\r\nDescription;Run\r\n"Drier,\r\nat 1,000 hPa é";a\r\n'.encode("utf-16"),
        'run,description,owner\na,"Drier, at 1,000 hPa é",me\n,,\n'.encode("utf-8-sig"),
    ],
)
def test_descriptions_as_they_are_typed_or_saved(tmp_path, content):
    (path := tmp_path / "runs.csv").write_bytes(content)
    assert read_descriptions(path) == ({"a": "Drier, at 1,000 hPa é"}, [])


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (b'run,description\na,"Dry\nb,Wet\n', "never ends"),
        (b"run,description\na,Wet\na,Dry\n", "described again"),
        (b"run,description,owner\na,Dry, cold,me\n", "put the description in quotes"),
        (b"run,description\na,Dry\nb,\xe9t\xe9\n", "not in UTF-8"),
    ],
)
def test_doubtful_descriptions_are_warned_of(tmp_path, content, warning):
    (path := tmp_path / "runs.csv").write_bytes(content)
    found, (told,) = read_descriptions(path)
    assert found["a"] == "Dry" and warning in told
