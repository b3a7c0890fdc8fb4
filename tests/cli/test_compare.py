import json

import numpy as np
import pytest
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from tests.support.commands import mrrecon, succeed
from tests.support.scans import write_image, write_plain


@pytest.fixture(autouse=True)
def images(in_empty_folder, rng):
    truth = (rng.random((20, 17, 3)) * (1, 5, 0.2)).astype(np.float32)
    image = (truth + 0.1 * rng.standard_normal(truth.shape)).astype(np.float32)
    write_image(truth, "truth.nii")
    write_image(image, "image.nii.gz")
    return image.astype(float), truth.astype(float)


def scores(arguments):
    return json.loads(succeed(f"compare {arguments} --json"))


@pytest.mark.parametrize("reference", ["truth.nii", "fastmri.h5", "truth.npy"])
def test_scores_follow_fastmri_s_definitions(reference, images):
    image, truth = images
    write_plain("fastmri.h5", kspace=[1j], reconstruction_rss=truth.transpose(2, 0, 1))
    np.save("truth.npy", truth)
    found, peak = scores(f"image.nii.gz {reference}"), truth.max()
    each = [structural_similarity(truth[..., n], image[..., n], data_range=peak) for n in range(3)]
    assert found["ssim"] == pytest.approx(np.mean(each))
    assert found["psnr_db"] == pytest.approx(peak_signal_noise_ratio(truth, image, data_range=peak))
    assert found["nmse"] == pytest.approx(np.linalg.norm(image - truth) ** 2 / np.linalg.norm(truth) ** 2)
    assert found["ser_db"] == pytest.approx(-10 * np.log10(found["nmse"]))


def test_a_perfect_image_gives_valid_json_and_intensity_counts_unless_it_is_fitted(images):
    write_image(2 * images[1], "double.nii")
    perfect, double = scores("truth.nii double.nii truth.nii")["images"]
    assert (perfect["psnr_db"], perfect["ssim"], double["nmse"]) == (None, pytest.approx(1), pytest.approx(1))
    assert scores("double.nii truth.nii --fit")["nmse"] < 1e-12


def test_table_and_picture():
    lines = succeed("compare image.nii.gz truth.nii --picture errors.png").splitlines()
    assert lines[1].split()[:2] == ["image.nii.gz", f"{scores('image.nii.gz truth.nii')['ser_db']:.2f}"]
    with Image.open("errors.png") as picture:
        assert np.asarray(picture).std() > 10


def test_other_grids_are_refused_and_other_places_are_reported(images):
    write_image(images[0][1:], "cropped.nii")
    write_image(images[0], "moved.nii", np.diag([2, 1, 1, 1]))
    write_plain(kspace=np.ones((8, 8), complex))
    assert "is 19×17×3, but the reference" in mrrecon("compare cropped.nii truth.nii").stderr
    assert "holds k-space" in mrrecon("compare truth.nii scan.h5").stderr
    assert "different places" in mrrecon("compare moved.nii truth.nii").stderr
