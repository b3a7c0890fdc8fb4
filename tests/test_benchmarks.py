"""The tools that the table of the papers' claims rests on. No test here looks at a time."""

import numpy as np
import pytest

from benchmarks import bart
from benchmarks.cases import Case
from benchmarks.papers import geman_yang
from benchmarks.papers.findings import Finding, span
from benchmarks.papers.subjects import load_slices, phantom
from benchmarks.scans import signal_to_error
from benchmarks.tuning import climb
from mrrecon.evaluation.sampling import pseudo_radial
from tests.support.answers import centred_fft, centred_ifft
from tests.support.outside import needs
from tests.support.scans import plain_kspace


def test_climbing_finds_a_peak_on_either_side_of_the_start():
    assert climb(lambda a, b: -abs(np.log2(a / 8)) - abs(np.log2(b * 4)), 1, 1) == (0, (8, 0.25))


@pytest.mark.parametrize(
    ("cases", "verdict"),
    [([True, True], "yes"), ([True, False], "**in 1 of 2**"), ([False], "**no**"), ([], "")],
)
def test_a_claim_holds_only_if_it_does_in_every_case(cases, verdict):
    assert Finding("", "", cases).verdict == verdict


def test_a_span_of_equal_figures_is_one_figure():
    assert (span([-1.04, 2], "+.1f"), span([1.01, 1.02], ".1f")) == ("−1.0 to +2.0", "1.0")


def test_the_forms_converge_and_treat_the_border_as_their_paper_says():
    iterations, _, border, vectorial = geman_yang.findings(load_slices([]))
    assert iterations.verdict == border.verdict == vectorial.verdict == "yes"


@needs("bart")
def test_barts_joint_variation_keeps_the_contrasts_apart_and_shares_their_edges():
    truth = np.stack([phantom((64, 64), echo_ms) for echo_ms in (0, 150)])
    kspace = (centred_fft(truth[:, None]) * pseudo_radial((64, 64), 3)).astype(np.complex64)
    for one, joint, wanted in zip(kspace, bart.joint_variation(kspace, 0.005), truth, strict=True):
        alone = bart.reconstruct(one, bart.TOTAL_VARIATION, 0.005, bart.TUNED_ITERATIONS, uniform=True)
        aliased = np.abs(centred_ifft(one[0]))
        assert signal_to_error(joint, wanted) > signal_to_error(aliased, wanted) + 2
        assert not np.allclose(joint, alone, atol=0.01)


def test_lesion_contrast_is_whole_in_the_true_image_and_lost_in_one_without_them():
    full = plain_kspace(matrix=(96, 80))[0]
    case = Case("", "", full, np.ones(80, bool), full)
    assert case.contrast_kept(3 * case.truth, 3 * case.with_lesions().truth) == pytest.approx(1, abs=1e-3)
    assert case.contrast_kept(case.truth, case.truth) == 0
