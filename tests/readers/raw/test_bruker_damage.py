"""A Bruker scan that is incomplete, damaged or of another kind gets an error that names the cause."""

from pathlib import Path

import numpy as np
import pytest

from tests.readers.test_damage import assert_survives
from tests.support.bruker import OBLIQUE, BrukerScan
from tests.support.commands import refusal

TINY = {"matrix": (12, 8), "slices": ((OBLIQUE, (1, 2, 0)), (OBLIQUE, (1, 2, 3))), "coils": 2}
EPI = TINY | {"method": "EPI", "train": 8, "ramp": 2}
SPOKES = np.multiply.outer(np.exp(2j * np.pi * np.arange(8) / 8), np.arange(6) / 12)[..., None].view(float)
UTE = TINY | {"method": "UTE", "trajectory": SPOKES}

REFUSED = {
    "spectroscopy": {"changes": {"ACQ_dim_desc": ["Spectroscopic", "Spatial"]}},
    "a profile or an adjustment": {"changes": {"ACQ_dim": 1}},
    "multiband": {"changes": {"PVM_MbEncNBands": 2}},
    "self-gated": {"method": "IgFLASH"},
    "3D trajectory": {"changes": {"NPro": 8, "ACQ_dim": 3}},
    "double sampling": EPI | {"changes": {"PVM_EpiCombine": "Yes"}},
    "accelerated EPI": EPI | {"changes": {"PVM_EncPpi": [1, 2]}},
    "without its reference lines": EPI | {"version": 5, "changes": {"PVM_EncPpiAccel1": 2}},
    "no measured trajectory": EPI | {"changes": {"PVM_EpiTrajAdjMeasured": "No", "PVM_EpiRampComp": "Yes"}},
    "order of lines and slices": {"version": 360, "method": "MDEFT", "train": 4},
    "unknown order": {"echoes": 2, "changes": {"PVM_NEchoImages": 1}},
    "from frame to frame": {"version": 360, "changes": {"PVM_EncGenSteps1": [0] * 16}},
    "readouts of 12 samples": {"changes": {"PVM_EncMatrix": [10, 8]}},
    "of another scan": {"repetitions": 2, "changes": {"NR": 1}},
    "from an aborted scan": {"changes": {"NR": 2, "ACQ_completed": "No"}},
    "each object once": {"changes": {"ACQ_obj_order": [1, 1]}},
    "no PVM_EncSteps1": {"changes": {"PVM_EncSteps1": None}},
    "the limit is": {"changes": {"NR": 60000, "PVM_EncMatrix": [12, 800], "PVM_EncSteps1": [0] * 800}},
    "cannot be parsed": {"changes": {"PVM_Fov": "( 2 )\n@999999999999*(1)"}},
    "PVM_Fov cannot": {"changes": {"PVM_Fov": "( 2 )\n@99999*(@99999*(1))"}},
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusal_names_its_cause(cause):
    assert cause in refusal(scan=BrukerScan(**TINY | REFUSED[cause]).save())


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("method", "lacks its file `method`"),
        ("acqp", "`acqp`"),
        ("fid", "no samples"),
        ("traj", "no trajectory"),
    ],
)
def test_missing_file_is_named(name, cause):
    (BrukerScan(**UTE).save() / name).unlink()
    assert cause in refusal(scan="7")


def test_samples_without_their_folder_are_refused():
    (BrukerScan().save() / "fid").rename("fid")
    assert "`acqp`, `method`" in refusal(scan="fid")


@pytest.mark.parametrize("name", ["fid", "acqp", "method"])
def test_truncated_file_is_named(name):
    path = BrukerScan(**TINY).save() / name
    path.write_bytes(path.read_bytes()[:-20])
    assert f"{path} is truncated" in refusal(scan="7")


def test_file_that_the_scanner_left_unfilled_is_refused():
    path = BrukerScan(**TINY).save() / "fid"
    path.write_bytes(path.read_bytes()[:-3000] + bytes(3000))
    assert "aborted" in refusal(scan="7")


@pytest.mark.parametrize("name", ["NR", "PVM_Fov", "ACQ_sw_version"])
def test_header_text_is_never_evaluated(name):
    refusal(scan=BrukerScan(changes={name: "open('evaluated', 'w')"}).save())
    assert not Path("evaluated").exists()


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        (TINY | {"word": "GO_32BIT_FLOAT"}, "fid"),
        (TINY | {"echoes": 2, "bipolar": True}, "acqp"),
        (TINY | {"overscans": 4}, "method"),
        (TINY | {"version": 360}, "acqp"),
        (TINY | {"version": 360, "matrix": (8, 6, 4), "fov": (30, 30, 30)}, "method"),
        (EPI, "method"),
        (UTE, "traj"),
    ],
)
def test_damaged_file(settings, name, rng):
    assert_survives(BrukerScan(**settings).save() / name, "7 -c zero-filled", rng)
