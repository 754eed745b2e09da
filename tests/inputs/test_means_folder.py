import os
import random
import shutil
from collections import namedtuple

import pytest

from climstat.inputs import means_folder
from climstat.inputs.means_folder import Entries, Key, MeansFolder, file_version, tidy


def entries(folder, step="s", night="1"):
    return Entries(MeansFolder(folder / "means", step, night))


def found(view, key):
    content = view.get(key)
    return None if content is None else bytes(content)


def test_an_entry_is_found_by_another_process_under_its_own_key_alone(tmp_path):
    writer = entries(tmp_path)
    key = Key(writer.settings("a"), ("f",), b"1")
    writer.put(key, b"content")
    reader = entries(tmp_path)
    assert found(reader, key) == b"content"
    for other in (
        key._replace(part=b"2"),
        key._replace(files=("g",)),
        key._replace(settings=reader.settings("b")),
    ):
        assert reader.get(other) is None
    buffers = [memoryview(bytearray(size)) for size in (6, 7, 8)]
    assert reader.get_each([key] * 3, into=buffers) == [None, b"content", None]


@pytest.mark.parametrize("suffix", ["index", "data"])
def test_no_flipped_bit_gives_a_wrong_entry(tmp_path, suffix):
    writer = entries(tmp_path)
    contents = {Key(writer.settings("a"), (), bytes([i])): random.Random(i).randbytes(9) for i in range(2)}
    for key, content in contents.items():
        writer.put(key, content)
    (path,) = tmp_path.glob(f"means/*.{suffix}")
    sound = path.read_bytes()
    lost = 0
    for bit in range(8 * len(sound)):
        damaged = bytearray(sound)
        damaged[bit // 8] ^= 1 << bit % 8
        path.write_bytes(damaged)
        reader = entries(tmp_path)
        assert all(found(reader, key) in (content, None) for key, content in contents.items())
        lost += any(reader.get(key) is None for key in contents)
    assert lost >= 8 * 18


@pytest.mark.parametrize("junk", [b"\0", b"\xff", b"/", b"\r"])
def test_junk_anywhere_in_an_index_stops_neither_reading_nor_tidying(tmp_path, junk):
    writer = entries(tmp_path / "sound")
    writer.put(key := Key(writer.settings("a"), ()), b"content")
    (index,) = tmp_path.glob("sound/means/*.index")
    sound = index.read_bytes()
    for position in range(len(sound)):
        folder = shutil.copytree(tmp_path / "sound", tmp_path / str(position))
        (folder / "means" / index.name).write_bytes(sound[:position] + junk + sound[position + 1 :])
        assert found(entries(folder), key) in (b"content", None)
        tidy(folder / "means", [], ["s"], unfinished=[])
        assert entries(folder).get(key) is None


def test_nothing_is_stored_on_a_disk_that_is_nearly_full(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "total free")(10**12, 10**9))
    writer = entries(tmp_path)
    writer.put(key := Key(writer.settings("a"), ()), b"content")
    assert writer.get(key) is None
    assert not list(tmp_path.glob("means/*.data"))


def test_a_full_quota_gives_back_the_room_that_was_taken(tmp_path, monkeypatch):
    writer = entries(tmp_path)
    writer.put(Key(writer.settings("a"), ()), b"content")

    def full(*_):
        raise OSError(122, "Disk quota exceeded")

    monkeypatch.setattr(means_folder._Writer, "list", full)
    writer.put(Key(writer.settings("a"), (), b"2"), b"content")
    assert not list(tmp_path.glob("means/*.data"))


def test_tidying_keeps_what_each_step_last_asked_for_of_the_files_as_they_are(tmp_path):
    files = [tmp_path / name for name in ("kept.nc", "changed.nc")]
    keys = {}
    for file in files:
        file.write_text("1")
    for step, night in (("s", "1"), ("s", "2"), ("stuck", "1"), ("stuck", "2"), ("idle", "1"), ("gone", "2")):
        writer = entries(tmp_path, step, night)
        for file in files:
            keys[step, night, file.stem] = key = Key(writer.settings(step, night), (file_version(file),))
            writer.put(key, b"x" * 1000)
    os.utime(files[1], ns=(1, 1))
    (tmp_path / "means/notes.txt").write_text("the user's")
    tidy(tmp_path / "means", files, ["s", "stuck", "idle"], unfinished=["stuck"])
    reader = entries(tmp_path)
    kept = {name[:2] for name, key in keys.items() if reader.get(key) is not None and name[2] == "kept"}
    assert kept == {("s", "2"), ("stuck", "1"), ("stuck", "2"), ("idle", "1")}
    assert [path.stat().st_size for path in tmp_path.glob("means/*.data")] == [4000]
    means_folder.remove(tmp_path / "means")
    assert os.listdir(tmp_path / "means") == ["notes.txt"]
