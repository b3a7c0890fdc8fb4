"""Several inputs, or one scan's echoes, as contrasts."""

from pathlib import Path

import numpy as np
import pytest

from tests.support.answers import combined, relative_error
from tests.support.commands import mrrecon, read_output, recon, refusal
from tests.support.scans import Exam, plain_kspace, regular_mask, write_plain


@pytest.fixture
def contrasts():
    """Write a.h5 and b.h5, which differ in coils, intensity and mask, and return their true images."""
    first, second = plain_kspace(slices=2), 1e4 * plain_kspace(slices=2, coils=3, echoes_ms=(80,))
    write_plain("a.h5", kspace=first, mask=regular_mask())
    write_plain("b.h5", kspace=second, mask=np.roll(regular_mask(), 1))
    return np.stack([combined(kspace).transpose(1, 2, 0) for kspace in (first, second)], axis=-1)


def test_other_methods_reconstruct_each_input_as_if_it_were_alone(contrasts):
    both, alone = recon("b.h5", "a.h5"), [recon(scan=name) for name in ("a.h5", "b.h5")]
    assert np.array_equal(both.image, np.stack([one.image for one in alone], axis=-1))
    assert both.sidecar["fourth_axis"] == [{"input": 0}, {"input": 1}]
    assert [one["resolved"] for one in both.sidecar["inputs"]] == [one.sidecar["resolved"] for one in alone]
    assert set(both.column("volume")) == {0, 1}


def test_joint_edges_unalias_inputs_with_their_own_coils_masks_and_intensities(contrasts):
    joint, aliased = (
        recon(f"b.h5 -c {name} --jobs 2", "a.h5").image for name in ("joint-edges", "zero-filled")
    )
    for volume in range(2):
        errors = [relative_error(image[..., volume], contrasts[..., volume]) for image in (joint, aliased)]
        assert errors[0] < errors[1] / 3


def test_joint_edges_join_echoes_but_not_repetitions():
    exam = Exam(slices=2, echoes_ms=(10, 60), repetitions=2, acceleration=2, calibration_lines=16, noise=0.01)
    exam.save()
    assert mrrecon("recon scan.h5 -o out.nii.gz -c joint-edges --phase").exit_code == 0
    output = read_output("out.nii.gz")
    assert {(row["volume"], row["slice"]) for row in output.log} == {(v, s) for v in "02" for s in "01"}
    assert exam.error_of(output) < exam.error_of(recon("-c zero-filled")) / 2
    assert sorted(path.name for path in Path().glob("out*")) == sorted(
        f"out{end}" for end in (".nii.gz", ".json", ".convergence.csv", "_phase.nii.gz", "_phase.json")
    )


def test_an_empty_contrast_stays_empty_under_joint_edges():
    kspace = plain_kspace(slices=2)
    write_plain("a.h5", kspace=kspace * np.float32([0, 1])[:, None, None, None])
    write_plain("b.h5", kspace=kspace)
    image = recon("b.h5 -c joint-edges", "a.h5").image
    assert not image[:, :, 0, 0].any()
    assert relative_error(image[:, :, 0, 1], combined(kspace[0])) < 0.05


@pytest.mark.parametrize("source", ["inputs", "echoes"])
def test_each_contrast_may_be_given_its_own_mask(source):
    for step in (2, 3):
        np.save(f"{step}.npy", regular_mask(step=step))
    Exam(echoes_ms=(10, 60) if source == "echoes" else (10,)).save()
    common = f"{'scan.h5' * (source == 'inputs')} -c zero-filled"
    each = recon(f"{common} --mask 2.npy --mask 3.npy").image
    for volume, step in enumerate((2, 3)):
        assert (
            relative_error(each[..., volume], recon(f"{common} --mask {step}.npy").image[..., volume]) < 1e-6
        )


def test_of_several_masks_for_one_volume_the_last_is_used_with_a_warning():
    write_plain(kspace=plain_kspace())
    for step in (2, 3):
        np.save(f"{step}.npy", regular_mask(step=step))
    output = recon("-c zero-filled --mask 2.npy --mask 3.npy")
    assert np.array_equal(output.image, recon("-c zero-filled --mask 3.npy").image)
    assert "Only the last, 3.npy, is used" in output.messages


def test_a_changed_second_input_is_another_run(contrasts):
    assert mrrecon("recon a.h5 b.h5 -o out.nii -c zero-filled").exit_code == 0
    assert "already finished" in mrrecon("recon a.h5 b.h5 -o out.nii -c zero-filled").stdout
    write_plain("b.h5", kspace=plain_kspace(slices=2))
    assert "other inputs or settings" in refusal("b.h5 -c zero-filled", "a.h5", output="out.nii")


def test_inputs_that_do_not_overlay_are_refused():
    Exam().save("a.h5")
    Exam(centre_mm=(0, 12, 0)).save("moved.h5")
    Exam(slices=2).save("more.h5")
    Exam(oversampling=(1, 1.5)).save("wide.h5")
    write_plain("plain.h5", kspace=plain_kspace())
    assert "lie up to 12 mm from those of a.h5" in refusal("moved.h5", "a.h5")
    assert "is 48×40×2, and that of a.h5 is 48×40×1" in refusal("more.h5", "a.h5")
    assert "says where it lies" in refusal("plain.h5", "a.h5")
    assert "different k-space grids" in refusal("wide.h5 -c joint-edges", "a.h5")
    assert recon("wide.h5", "a.h5").image.shape == (48, 40, 1, 2)
    assert "given 2 times, for 3 inputs" in refusal("a.h5 a.h5 --maps x --maps y", "a.h5", status=2)
