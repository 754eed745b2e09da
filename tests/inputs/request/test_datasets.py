"""Datasets as users name them, ``[LABEL=]PATH[,PATH...]``, and the files that they stand for."""

from climstat.inputs.request.datasets import parse_source, with_unique_labels


def test_naming_datasets(tmp_path):
    for name in ("a/hist/x.nc", "b/hist/x.nc", "k=1,2.nc", "t_1990.nc", "t_1991.nc"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    texts = ["a/hist/x.nc", "b/hist/x.nc", "k=1,2.nc", "mine=t_*.nc,a", "a", "a", "new=k=1,2.nc"]
    sources = with_unique_labels([parse_source(text, tmp_path) for text in texts])
    assert [source.label for source in sources] == ["a/x", "b/x", "k=1,2", "mine", "a", "a-2", "new"]
    assert [len(source.files) for source in sources] == [1, 1, 1, 3, 1, 1, 1]
