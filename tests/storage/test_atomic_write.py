import errno
import os
from pathlib import Path

import pytest

from mrrecon.errors import InputError
from mrrecon.storage.atomic_write import atomic_write
from tests.support.commands import folder_contents

PATHS = [Path("out/log"), Path("out/image")]


def write_all(contents):
    Path("out").mkdir(exist_ok=True)
    with atomic_write(PATHS, Path("out")) as files:
        for file in files.values():
            file.write(contents)
            file.flush()
        return [path.exists() and path.read_bytes() for path in PATHS]


def test_files_get_their_names_only_when_whole():
    assert write_all(b"old") == [False, False]
    assert write_all(b"new") == [b"old", b"old"]
    assert folder_contents() == dict.fromkeys(PATHS, b"new")


def test_a_full_disk_keeps_the_earlier_files_and_leaves_no_draft(monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    write_all(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="cannot write out/image: No space left"):
        write_all(b"new")
    assert folder_contents() == dict.fromkeys(PATHS, b"old")
