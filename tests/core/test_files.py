import os

import pytest

import epicontrol as ec
from epicontrol.core.files import csv_text, write_file


def test_an_interrupted_write_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupt(descriptor):
        raise KeyboardInterrupt

    write_file(tmp_path / "a.txt", "old")
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_file(tmp_path / "a.txt", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.txt", "old")]


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to(write_file(tmp_path / "real", "old"))
    write_file(tmp_path / "link", "new")
    assert (tmp_path / "real").read_text() == "new"


def test_paths_that_cannot_be_files(tmp_path):
    write_file(tmp_path / "file", "")
    for path in (tmp_path, tmp_path / "file" / "below", None):
        with pytest.raises(ec.InputError):
            write_file(path, "text")


def test_no_cell_becomes_a_formula():
    assert csv_text(["=1+1", "b"], [["@x", -1.5]]) == "'=1+1,b\n'@x,-1.5\n"
