import pytest

from climstat import ClimstatError
from climstat.inputs.tables.csv_files import read_centres, read_parameters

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
