"""The .seq file: its versions, how it is found, and what happens if it is foreign, absent or damaged."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import pytest
from scipy import ndimage

import mrrecon as package
from mrrecon.readers.raw.pulseq.playout import Playout
from tests.readers.test_damage import assert_survives
from tests.support.commands import PROJECT, info, mrrecon, read_output, recon, refusal, succeed
from tests.support.outside import real_scan
from tests.support.pulseq import LINES, N, Sequence, error_in_patient, error_in_sequence, gradient_echo
from tests.support.scans import plain_kspace, write_plain

PLAIN = "-c zero-filled --jobs 1"
# A pulse of 90°, a prephaser, a delay and a readout under a constant shaped gradient, written out by hand.
OLD = """[VERSION]\nmajor 1\nminor {minor}\nrevision 1\n\n[DEFINITIONS]\nFOV 250 250 5\n
[BLOCKS]\n1 0 1 0 0 0 0{more}\n2 1 0 1 0 0 0{more}\n3 0 0 0 2 0 1{more}\n\n[RF]\n1 2500 1 2 0 0 0\n
[GRADIENTS]\n2 10000 1 20\n\n[TRAP]\n1 -20000 100 400 100 0\n\n[ADC]\n1 4 250000 20 0 0\n\n[DELAYS]\n1 2000\n
[SHAPES]\n\nshape_id 1\nnum_samples 100\n1\n0\n0\n97\n\nshape_id 2\nnum_samples 100\n0\n0\n98\n"""


def unsigned():
    return Path("scan.seq").read_text().partition("[SIGNATURE]")[0]


@pytest.mark.parametrize("minor", [2, 3])
def test_old_versions(minor):
    Path("old.seq").write_text(OLD.format(minor=minor, more=" 0" * (minor - 2)))
    playout = Playout(Path("old.seq"))
    assert playout.path_of(0) == pytest.approx(np.array([[-10, 1.25 + 2.5 * n, 0] for n in range(4)]))
    assert playout.since_excitation(np.array([0])) == pytest.approx(50e-6 + 2e-3 + 20e-6)
    assert playout.pulses.flip_deg == pytest.approx(90)
    assert playout.fov == pytest.approx([0.25, 0.25, 0.005])


def test_rotations_of_version_151():
    gradient_echo([3]).write()
    before = Playout(Path("scan.seq")).path_of(0)
    head, blocks, tail = re.split(r"(?s)(?<=\[BLOCKS\]\n)(.*?\n)\n", unsigned(), maxsplit=1)
    turn = f"\n[EXTENSIONS]\n1 7 1 0\n\nextension ROTATIONS 7\n1 {0.5**0.5} 0 0 {0.5**0.5}\n\n"
    Path("scan.seq").write_text(head + blocks.replace("0\n", "1\n") + turn + tail)
    assert Playout(Path("scan.seq")).path_of(0) == pytest.approx(before[:, [1, 0, 2]] * [-1, 1, 1], abs=1e-6)


def test_labels_are_counted_as_pypulseq_counts_them():
    import pypulseq as pp

    sequence = Sequence()
    for line in range(7):
        sequence.seq.add_block(
            pp.make_label("REP", "SET" if line == 3 else "INC", line), pp.make_label("SET", "INC", 1)
        )
        sequence.line(line)
    sequence.write()
    for name, values in sequence.seq.evaluate_labels(evolution="adc").items():
        assert Playout(Path("scan.seq")).label(name).tolist() == values.tolist()


def test_siemens_file_needs_its_sequence_and_ignores_its_own_flags():
    gradient_echo(depths=(0.008, -0.008, 0.0)).save_dat(flags=["REFLECT"], segments=2)
    assert error_in_sequence(recon(PLAIN, "scan.dat")) < 0.01
    Path("scan.seq").rename("other.seq")
    assert re.search("without labels.*\n.*scan.seq.*--sequence", refusal(scan="scan.dat"))
    assert recon(f"{PLAIN} --sequence other.seq", "scan.dat").sidecar["given"] == {"sequence": "other.seq"}
    gradient_echo(LINES[::-1], depths=(0.008, -0.008, 0.0)).write()
    assert "scan.seq does not belong to scan.dat: its signature" in refusal(scan="scan.dat")


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"lines": LINES[1:]}, "23 readouts of 24 samples, but the scan has 24"),
        ({"lines": range(-13, 13)}, "aborted"),
        ({"samples": 2 * N}, "24 readouts of 48 samples"),
        ({"on_ramps": True}, "dwell time is 70 µs"),
        ({"lines": sorted(LINES, key=abs)}, "echoes are not where"),
    ],
)
def test_foreign_sequence(other, cause):
    gradient_echo().save()
    gradient_echo(**other).write("other.seq")
    message = refusal("--sequence other.seq")
    assert "other.seq does not belong to scan.h5" in message
    assert cause in message


def test_edited_sequence_is_warned_of_but_not_other_line_endings():
    gradient_echo().save()
    Path("scan.seq").write_bytes(Path("scan.seq").read_bytes().replace(b"\n", b"\r\n"))
    assert not recon(PLAIN).sidecar["warnings"]
    Path("scan.seq").write_bytes(Path("scan.seq").read_bytes().replace(b"FOV 0.24", b"FOV 0.2"))
    assert "after it was signed" in recon(PLAIN).sidecar["warnings"][0]


def test_batch_shards_info_and_python_find_the_sequence():
    Path("scans").mkdir()
    gradient_echo(depths=(0.0, 0.01)).save("scans/a")
    succeed(f"recon scans -o folder/ {PLAIN}")
    succeed(f"recon scans/a.h5 scans/a.seq -o named/ {PLAIN}")
    for shard in range(2):
        succeed(f"recon scans/a.h5 -o shards.nii.gz --shard {shard}/2 {PLAIN}")
    Path("scans/a.seq").rename("b.seq")
    package.reconstruct_file("scans/a.h5", "python.nii.gz", config="zero-filled", jobs=1, sequence="b.seq")
    for name in ("folder/a", "named/a", "shards", "python"):
        assert error_in_patient(read_output(f"{name}.nii.gz")) < 0.01
    assert "Cartesian 2D" in str(info("--sequence b.seq", "scans/a.h5"))
    assert "--sequence b.seq" in succeed("submit scans/a.h5 --sequence b.seq -o job.nii --tasks 2 --dry-run")


def test_another_sequence_makes_another_image():
    gradient_echo().save()
    succeed(f"recon scan.h5 -o image.nii {PLAIN}")
    Path("scan.seq").write_text(unsigned())
    assert mrrecon(f"recon scan.h5 -o image.nii {PLAIN}").exit_code != 0


def test_arrays_take_no_sequence():
    write_plain(kspace=plain_kspace(matrix=(12, 10), coils=2))
    gradient_echo([0]).write()
    assert not recon(PLAIN).sidecar["given"]
    assert "holds arrays" in refusal("--sequence scan.seq", status=2)


def test_pypulseq_loads_only_for_a_sequence_and_prints_nothing():
    gradient_echo().save()
    Path("scan.seq").write_text(unsigned().replace("FOV", "Name __import__('os').mkdir('evaluated')\nFOV"))
    code = (
        "import sys, mrrecon, mrrecon.readers.source; assert 'pypulseq' not in sys.modules\n"
        "mrrecon.reconstruct_file('scan.h5', 'image.nii', config='zero-filled', jobs=1)"
    )
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, env=os.environ | {"PYTHONPATH": str(PROJECT)}
    )
    assert (result.returncode, result.stdout, result.stderr) == (0, b"", b"")
    assert not Path("evaluated").exists()


@pytest.mark.parametrize("kind", ["lines", "spokes"])
def test_damaged_sequence(kind, rng):
    sequence = Sequence()
    for step in range(-4, 4):
        direction = np.array([np.cos(step * 0.4), np.sin(step * 0.4), 0] if kind == "spokes" else [1, 0, 0])
        sequence.label(LIN=step + 4, REP=0)
        sequence.excite(None)
        sequence.move(-4.8 * direction + [0, step * (kind == "lines"), 0])
        sequence.read(direction, 8, 8)
    sequence.save()
    # Without its comments, the damage falls on what is read.
    Path("scan.seq").write_text(re.sub("#.*\n", "", unsigned()))
    assert_survives("scan.seq", "scan.h5 -c zero-filled", rng)


def test_real_spokes_lie_on_the_scanners_image_of_the_same_phantom():
    expected = nibabel.load(real_scan("vendor/expected/siemens-vb19-gre.nii.gz"))
    output = recon(PLAIN, real_scan("vendor/pulseq-radial.dat"))
    mapping, truth = np.linalg.inv(output.affine) @ expected.affine, np.atleast_3d(expected.get_fdata())
    found = ndimage.affine_transform(
        output.image, mapping, output_shape=truth.shape, order=1, mode="grid-constant"
    )
    # The best mirrored image reaches 0.80.
    assert np.corrcoef(found.ravel(), truth.ravel())[0, 1] > 0.98


def test_real_scan_names_its_sequence_by_the_signature():
    text = real_scan("vendor/pulseq-epi.seq").read_text()
    Path("other.seq").write_text(text.replace("Hash 7", "Hash 8"))
    assert "its signature" in refusal("--sequence other.seq", real_scan("vendor/pulseq-epi.dat"))
