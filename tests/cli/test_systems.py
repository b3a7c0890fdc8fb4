"""Clusters and desktops that differ from the machine that runs the tests."""

import errno
import mmap
import os
import resource
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest

import mrrecon as package
from tests.support.commands import read_output, recon, refusal, succeed
from tests.support.outside import needs
from tests.support.scans import Exam, plain_kspace, write_plain

NO_LOCKS = "#include <errno.h>\nint flock(int file, int operation) { errno = %d; return -1; }"
# Runs the command with little room beyond what NumPy, SciPy and h5py have taken.
CONFINED = """
import resource, sys, h5py, nibabel, scipy.fft
from mrrecon.cli import main
{}
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + (60 << 20)
resource.setrlimit(resource.RLIMIT_AS, (size, size))
main()
"""


def run(*command, **environment):
    return subprocess.run(command, env=os.environ | environment, capture_output=True)


@needs("cc")
@pytest.mark.parametrize("number", [37, 524])
def test_hdf5_is_written_and_read_where_flock_fails(number):
    subprocess.run(["cc", "-shared", "-xc", "-o", "locks.so", "-"], input=(NO_LOCKS % number).encode())
    write_plain(dataset=h5py.ExternalLink("raw.h5", "dataset"))
    script = f"""
import h5py, pytest
from mrrecon.cli import main
pytest.raises(OSError, h5py.File, "scan.h5").match("errno = {number}")
main("simulate -o raw.h5 --matrix 24 --coils 2".split(), standalone_mode=False)
main("recon scan.h5 -o a.nii -c zero-filled".split())
"""
    done = run(sys.executable, "-c", script, LD_PRELOAD=str(Path("locks.so").absolute()))
    assert done.returncode == 0, done.stderr
    assert np.array_equal(read_output("a.nii").image, recon("-c zero-filled", "raw.h5").image)


@pytest.mark.parametrize(
    ("loaded", "cause"), [("import mrrecon.recon.run", b"no room to map or read scan.npy"), ("", b"")]
)
def test_a_limit_on_address_space_is_named(loaded, cause):
    np.lib.format.open_memmap("scan.npy", "w+", np.complex64, (512, 8, 128, 128) if loaded else (16, 16))
    np.load("scan.npy", "r+").flat[:256] = np.arange(256)
    done = run(sys.executable, "-c", CONFINED.format(loaded), "recon", "scan.npy", "-o", "a.nii", "--jobs=1")
    assert done.returncode == 1
    assert all(text in done.stderr for text in (b"out of memory", b"ulimit -v", cause)), done.stderr
    assert not any(text in done.stderr for text in (b"damaged", b"Make room", b"Traceback"))


def test_a_library_that_cannot_be_loaded_is_not_called_a_full_disk(monkeypatch):
    def load(*given):
        raise OSError("Could not find/load shared object file 'libllvmlite.so'")

    write_plain(kspace=plain_kspace())
    monkeypatch.setattr("mrrecon.recon.plan.reconstruct_slice", load)
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (7 * 10**8, 7 * 10**8))
    message = refusal()
    assert ("700 MB of address space" in message, "cannot write" in message) == (True, False)


@pytest.mark.parametrize("number", [errno.EIO, errno.ESTALE, errno.EMFILE, errno.ENODEV])
def test_a_fault_of_the_system_is_not_called_damage(number, monkeypatch):
    def fail(*given, **named):
        raise OSError(number, os.strerror(number))

    np.save("scan.npy", plain_kspace())
    monkeypatch.setattr(mmap, "mmap", fail)
    message = refusal(scan="scan.npy")
    assert (os.strerror(number) in message, "damaged" in message) == (True, False)


def test_a_missing_compression_plug_in_is_not_called_damage():
    with h5py.File("scan.h5", "w") as file:
        options = {"chunks": (8, 8), "compression": 32001, "allow_unknown_filter": True}
        file.create_dataset("kspace", (8, 8), "c8", **options).id.write_direct_chunk((0, 0), b"packed")
    assert "HDF5 filter 32001" in refusal()


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "utf-8:strict"])
def test_messages_suit_any_encoding(encoding):
    name = os.fsdecode(b"caf\xe9 \xe8\x84\x91.h5")
    write_plain(name, kspace=plain_kspace())
    script = "import sys; from mrrecon.cli import main; "
    script += "[main(words, standalone_mode=False) for words in (['config', 'nls'], ['info', sys.argv[1]])]"
    done = run(sys.executable, "-c", script, name, PYTHONIOENCODING=encoding)
    assert (done.returncode, b"noise scan" in done.stdout) == (0, True), done.stderr


@pytest.fixture
def as_on_windows(monkeypatch):
    """Remove what is Unix's alone, and refuse to rename or delete a file that is open or mapped."""

    def refusing(step):
        def refuse(path, *others, **named):
            start = f"/proc/self/fd/{named['dir_fd']}" if named.get("dir_fd") else "."
            held = []
            for link in Path("/proc/self/fd").iterdir():
                # Another thread may have closed it since it was listed.
                with suppress(FileNotFoundError):
                    held.append(str(link.readlink()))
            mapped = os.fsdecode(Path("/proc/self/maps").read_bytes())
            held += [line.split(maxsplit=5)[-1] for line in mapped.splitlines()]
            if any(os.path.realpath(Path(start, one)) in held for one in (path, *others)):
                raise PermissionError(errno.EACCES, "The file is being used", str(path))
            return step(path, *others, **named)

        return refuse

    for module, names in ((os, "pread posix_fallocate sched_getaffinity"), (mmap, "MADV_DONTNEED")):
        for name in names.split():
            monkeypatch.delattr(module, name)
    monkeypatch.setitem(sys.modules, "resource", None)
    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))


@pytest.mark.parametrize("save", [Exam.save, Exam.save_stream])
def test_a_run_needs_nothing_that_windows_lacks(save, request):
    save(Exam(slices=6))
    expected = recon("-c zero-filled").image
    request.getfixturevalue("as_on_windows")
    for option in ("--slices 0:2", "--overwrite"):
        succeed(f"recon scan.h5 -o a.nii.gz -c zero-filled --phase --jobs 3 {option}")
    assert np.array_equal(read_output("a.nii.gz").image, expected)
    assert not list(Path().glob(".*"))


def test_arrays_leave_no_temporary_file_where_a_mapped_one_cannot_be_deleted(as_on_windows, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(Path.cwd()))
    assert package.reconstruct(plain_kspace(), config="zero-filled").image.shape == (48, 40, 1)
    assert not list(Path().iterdir())


def test_a_backslash_marks_a_folder_where_it_is_the_separator(monkeypatch):
    from mrrecon.cli.recon import is_batch

    assert not is_batch({"output": "images\\"})
    with monkeypatch.context() as patch:
        patch.setattr(os, "sep", "\\")
        assert is_batch({"output": "images\\"})
