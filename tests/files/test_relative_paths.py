"""Paths by the rules of Windows and of POSIX, on any system."""

import ntpath
import posixpath
from types import SimpleNamespace

import pytest

from superhedge.files import paths


@pytest.mark.parametrize(
    ("rules", "path", "folder", "expected"),
    [
        (ntpath, r"C:\desk\chains\spx.csv", r"c:\desk\runs", "../chains/spx.csv"),
        (ntpath, r"D:\chains\spx.csv", r"C:\desk", "D:/chains/spx.csv"),
        (ntpath, r"\\server\share\spx.csv", r"C:\desk", "//server/share/spx.csv"),
        (posixpath, "/desk/a\\b.csv", "/desk/runs", "../a\\b.csv"),
    ],
)
def test_the_path_leads_from_the_folder_to_the_file(monkeypatch, rules, path, folder, expected):
    monkeypatch.setattr(paths, "os", SimpleNamespace(path=rules))
    assert paths.relative_path(path, folder) == expected
    reached = rules.normpath(rules.join(folder, expected))
    assert rules.normcase(reached) == rules.normcase(path)
