import tempfile
from pathlib import Path

import numpy as np
import pytest

import mrrecon
from tests.support.answers import combined, dft, random_complex, relative_error
from tests.support.commands import folder_contents, read_output, recon
from tests.support.scans import Exam, plain_kspace, regular_mask, small, write_plain


def test_array_gives_the_image_of_the_command_and_leaves_no_file(rng, capsys):
    kspace, mask, noise = plain_kspace(slices=2), regular_mask(), 0.02 * random_complex(rng, 4, 500)
    settings = {
        "beta": {"start": 5},
        "lambda": np.array([0.01, 0.02]),
        "iterations": np.int64(7),
        "delta": None,
    }
    found = mrrecon.reconstruct(kspace, mask=mask, noise=noise, config="geman-yang", settings=settings)
    assert not list(Path().iterdir())
    assert not capsys.readouterr().out
    write_plain(kspace=kspace, mask=mask, noise=noise)
    output = recon(
        "-c geman-yang --set beta.start=5 --set lambda=[0.01,0.02] --set iterations=7 --noise scan.h5 --phase"
    )
    assert np.array_equal(found.image, output.image)
    assert np.array_equal(found.phase, output.beside("phase").get_fdata())
    assert np.array_equal(found.log["cost"], output.column("cost"))
    assert found.sidecar["resolved"] == output.sidecar["resolved"]


def spokes():
    exam = small(matrix=(48, 48), fov_mm=(216, 216), trajectory="radial", shots=30)
    return {"kspace": exam.kspace(0).swapaxes(1, 2)[None], "trajectory": exam.shot_points}, None


def slab():
    kspace = np.tensordot(dft(8), plain_kspace(slices=8), 1)
    return {"kspace": kspace.astype(np.complex64)}, "partitions,coils,rows,cols"


def echoes():
    kspace = np.stack([plain_kspace(slices=2), 0.5j * plain_kspace(slices=2)])
    return {"kspace": kspace, "mask": regular_mask()}, "echoes,slices,coils,rows,cols"


@pytest.mark.parametrize(
    ("scan", "config"),
    [(spokes, "nls"), (slab, "geman-yang"), (echoes, "joint-edges"), (echoes, "zero-filled")],
)
def test_arrays_open_no_file_and_give_all_that_the_command_writes(scan, config, monkeypatch):
    arrays, axes = scan()
    write_plain("arrays", **arrays)
    output = recon(f"-c {config} --phase" + (f" --axes {axes}" if axes else ""), "arrays")

    def refuse(*arguments, **keywords):
        raise AssertionError("a temporary file was asked for")

    for name in (
        "TemporaryFile",
        "NamedTemporaryFile",
        "TemporaryDirectory",
        "mkdtemp",
        "mkstemp",
        "gettempdir",
    ):
        monkeypatch.setattr(tempfile, name, refuse)
    before = folder_contents()
    found = mrrecon.reconstruct(**arrays, axes=axes, config=config)
    assert folder_contents() == before
    assert np.array_equal(found.image, output.image)
    assert np.array_equal(found.phase, output.beside("phase").get_fdata())
    for column in found.log.keys() - {"seconds"}:
        assert np.array_equal(found.log[column], output.column(column))
    assert list(found.sidecar) == list(output.sidecar)
    for key in output.sidecar.keys() - {"manifest", "checksum"}:
        assert found.sidecar[key] == output.sidecar[key]


def test_other_axes_and_trajectories():
    kspace = plain_kspace(matrix=(48, 48), fov_mm=(216, 216))[0]
    found = mrrecon.reconstruct(kspace.T, axes="cols,rows,coils", config="zero-filled")
    assert relative_error(found.image[..., 0], combined(kspace)) < 1e-5
    assert not len(found.log["cost"])
    exam = small(matrix=(48, 48), fov_mm=(216, 216), trajectory="radial", shots=30)
    found = mrrecon.reconstruct(
        exam.kspace(0).swapaxes(1, 2)[None], trajectory=exam.shot_points, matrix=(48, 48)
    )
    assert relative_error(found.image[..., 0], combined(kspace)) < 0.05


def test_file_gives_the_output_of_the_command_which_then_finds_it_finished():
    Exam(slices=3, acceleration=2, calibration_lines=12).save()
    options = {"settings": {"strength": 2}, "slices": (1, 3), "centre_line": 20}
    assert mrrecon.reconstruct_file("scan.h5", "image-0.nii", **options) == Path("image-0.nii")
    output = recon("--set strength=2 --slices 1:3 --centre-line 20")
    assert np.array_equal(read_output("image-0.nii").image, output.image)
    assert read_output("image-0.nii").header["descrip"] == output.header["descrip"]


def test_errors_are_the_two_public_ones():
    with pytest.raises(mrrecon.ConfigError, match="Did you mean `lambda`"):
        mrrecon.reconstruct(plain_kspace(), settings={"lamda": 1})
    with pytest.raises(mrrecon.InputError, match="the mask in the given arrays is 7"):
        mrrecon.reconstruct(plain_kspace(), mask=np.ones(7))
    with pytest.raises(mrrecon.InputError, match="Give an array of numbers"):
        mrrecon.reconstruct("scan.h5")
    with pytest.raises(mrrecon.ConfigError, match="needs Cartesian k-space, and the given arrays has"):
        mrrecon.reconstruct(**spokes()[0], config="joint-edges")
    with pytest.raises(mrrecon.InputError, match="does not exist"):
        mrrecon.reconstruct_file("absent.h5", "a.nii")
