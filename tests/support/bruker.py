"""Write scans as ParaVision does, from the physics of its gradients and not from the reader's rules.

The subject is a few Gaussian blobs, whose Fourier transform is known. The receiver sees exp(+2πi k·r), with k
along the gradients. Its frequency follows the read offset, except in EPI and spirals. The partition gradient
has the opposite sign to its steps.
"""

from dataclasses import dataclass, field
from itertools import groupby, product
from pathlib import Path
from textwrap import wrap

import numpy as np
from scipy.spatial.transform import Rotation

# The centre of each blob in LPS millimetres, and its brightness. No mirror or turn maps them onto themselves.
BLOBS = (((4, 1, 0), 1.0), ((-4, 3, 2), 0.6), ((0, -4, -2), 0.8), ((-1, 2, -4), 0.4), ((2, -2, 4), 0.5))
WIDTH_MM = 2.2
# Rows: the read, phase and slice gradient in ParaVision's frame of the subject, which is RAS.
AXIAL = np.eye(3)
SAGITTAL = np.array([[0.0, 0, 1], [0, 1, 0], [-1, 0, 0]])
CORONAL = np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]])
OBLIQUE = Rotation.from_euler("xyz", (20, -15, 30), degrees=True).as_matrix()
RAS_TO_LPS = np.array([-1, -1, 1])
# The signs that ParaVision 360 gives the subject's axes in the magnet's frame.
IN_MAGNET = {"Head_Prone": (1, -1, -1), "Head_Supine": (-1, 1, -1), "Foot_Prone": (-1, -1, 1)}
WORDS = {
    "GO_16BIT_SGN_INT": "i2",
    "GO_32BIT_SGN_INT": "i4",
    "GO_32BIT_FLOAT": "f4",
    "STORE_64bit_float": "f8",
}
SUBJECT = "Müller"


def blobs(points):
    """Evaluate the subject at (..., 3) points in LPS."""
    return sum(
        level * np.exp(-((points - centre) ** 2).sum(-1) / (2 * WIDTH_MM**2)) for centre, level in BLOBS
    )


def parameter_text(parameters, compresses):
    """Write a JCAMP-DX file. A tuple is a struct, and a list or an array has its size before it."""

    def word(value):
        return f"({', '.join(map(word, value))})" if isinstance(value, tuple) else str(value)

    lines = ["##TITLE=Parameter List", "##JCAMPDX=4.24", f"##OWNER={SUBJECT}", f"$$ /data/{SUBJECT}/method"]
    for name, value in parameters.items():
        if isinstance(value, list | np.ndarray):
            is_structs = isinstance(value[0], tuple)
            shape = (len(value),) if is_structs else np.shape(value)
            words = list(map(word, value if is_structs else np.ravel(value).tolist()))
            if compresses and not is_structs:
                runs = ((one, len(list(run))) for one, run in groupby(words))
                words = [f"@{n}*({one})" if n > 3 else " ".join([one] * n) for one, n in runs]
            rows = wrap(" ".join(words), 72, break_on_hyphens=False)
            lines += [f"##${name}=( {', '.join(map(str, shape))} )", " \n".join(rows), f"$$ @vis= {name}"]
        elif value is not None:
            lines.append(f"##${name}={word(value)}")
    return "\n".join([*lines, "##END=", ""])


@dataclass
class BrukerScan:
    """The settings of a scan. `save` writes its folder, and `truth` gives the image that it should make."""

    version: int = 6
    method: str = "FLASH"
    matrix: tuple = (24, 20)
    fov: tuple = (36, 30)
    anti_alias: tuple = (1, 1, 1)
    # For each slice, its gradients and its offsets along them.
    slices: tuple = ((AXIAL, (0, 0, 0)),)
    position: str = "Head_Prone"
    # The lines in the order of acquisition, if they are not all acquired from the lowest up.
    lines: tuple = ()
    # The (line, partition) of each step, for a scan that lists them all.
    listed_steps: tuple = ()
    # The samples before the echo, if it is asymmetric, and the filter's delay that is left in the file.
    overscans: int = 0
    delay: int = 0
    train: int = 1
    echoes: int = 1
    bipolar: bool = False
    frames: int = 1
    repetitions: int = 1
    coils: int = 1
    word: str = "GO_32BIT_SGN_INT"
    byte_order: str = "little"
    padded: bool = True
    # For EPI: the samples of each ramp, and of the navigator.
    ramp: int = 0
    navigator: int = 0
    # For EPI: the turns of phase that off-resonance adds from one line of a train to the next.
    drift: float = 0
    # For a radial or spiral scan: the (shots, samples, 2) trajectory in cycles per pixel.
    trajectory: np.ndarray | None = None
    # Parameters that replace the usual ones. None leaves one out.
    changes: dict = field(default_factory=dict)

    @property
    def is_epi(self):
        return self.method == "EPI"

    @property
    def full(self):
        """The matrix and the field of view with anti-aliasing."""
        factors = self.anti_alias[: len(self.matrix)]
        return np.rint(np.multiply(self.matrix, factors)).astype(int), np.multiply(self.fov, factors)

    @property
    def steps(self):
        """The (steps, 2) line and partition, in the order of acquisition."""
        if self.trajectory is not None:
            return np.column_stack([np.arange(len(self.trajectory)), np.zeros(len(self.trajectory), int)])
        lines, partitions = (np.arange(size) - size // 2 for size in (*self.full[0], 1)[1:3])
        every = [(line, partition) for partition in partitions for line in self.lines or lines]
        return np.array(self.listed_steps or every)

    @property
    def read_k(self):
        """k along the read gradient at each sample of a forward readout, in steps."""
        size = self.full[0][0]
        if self.is_epi:
            times = np.arange(size) + 0.5
            gradient = np.minimum(np.minimum(times, size - times) / self.ramp, 1)
            return np.cumsum(gradient) - gradient / 2 - gradient.sum() / 2
        return np.arange(-(self.overscans or size // 2), size - size // 2) - self.delay

    @property
    def objects(self):
        """The (slice, frame, echo) of each object as acquired. Slices are interleaved, within each frame."""
        order = [*range(0, len(self.slices), 2), *range(1, len(self.slices), 2)]
        loops = product(range(self.frames), order, range(self.echoes))
        return [(number, frame, echo) for frame, number, echo in loops]

    def level(self, repetition, frame, echo):
        """The brightness that tells the volumes apart."""
        return (1 + 0.5 * repetition) * (1 + 0.2 * frame) * 0.7**echo

    def truth(self, output):
        """Give the subject at the voxels of an output, by its affine, with an axis for the volumes."""
        voxels = np.moveaxis(np.indices(output.image.shape[:3]), 0, -1)
        points = (voxels @ output.affine[:3, :3].T + output.affine[:3, 3]) * RAS_TO_LPS
        volumes = product(range(self.repetitions), range(self.frames), range(self.echoes))
        return blobs(points)[..., None] * [self.level(*volume) for volume in volumes]

    def signal(self, k, number):
        """Give the (coils, samples) at (samples, 3) k along the gradients of a slice, in cycles per mm."""
        gradients, offsets = self.slices[number]
        # Each coil has a phase ramp of its own, so that their root sum of squares is flat.
        k = k + np.multiply.outer(np.arange(self.coils) - self.coils // 2, (0.004, 0.02, 0))[:, None]
        total = 0
        for centre, level in BLOBS:
            along = gradients @ (centre * RAS_TO_LPS)
            if len(self.matrix) == 2:
                level = level * np.exp(-((along[2] - offsets[2]) ** 2) / (2 * WIDTH_MM**2))
            along[0] -= offsets[0] * (self.method not in ("EPI", "SPIRAL"))
            along[1] -= offsets[1] * (self.method == "UTE")
            total += level * np.exp(2j * np.pi * k @ along - 2 * (np.pi * WIDTH_MM) ** 2 * (k**2).sum(-1))
        return total

    def readout(self, step, number, backwards):
        """Give the (coils, samples) of one phase-encoding step or shot."""
        matrix, fov = self.full
        if self.trajectory is not None:
            return self.signal(np.pad(self.trajectory[step[0]] * matrix / fov, ((0, 0), (0, 1))), number)
        along = self.read_k[::-1] if backwards else self.read_k
        k = np.column_stack([along, np.full(len(along), step[0]), np.full(len(along), -step[1])])
        return self.signal(k / (*fov, 1)[:3], number)

    def blocks(self):
        """Yield the (coils, samples) of each opening of the ADC, in the order of time."""
        trains = self.steps.reshape(-1, self.train, 2)
        for repetition, train, (number, frame, echo) in product(
            range(self.repetitions), trains, self.objects
        ):
            backwards = [n % 2 if self.is_epi else self.bipolar and echo % 2 for n in range(self.train)]
            level = self.level(repetition, frame, echo)
            lines = [
                level * self.readout(step, number, back) for step, back in zip(train, backwards, strict=True)
            ]
            lines = [line * np.exp(2j * np.pi * self.drift * n) for n, line in enumerate(lines)]
            yield from [np.hstack([np.ones((self.coils, self.navigator)), *lines])] if self.is_epi else lines

    def save(self, folder="7"):
        """Write the folder, and return its path."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        gains = 1 + 0.3 * np.arange(self.coils)
        samples = np.array(list(self.blocks())) / gains[:, None] * 3000
        words = np.stack([samples.real, samples.imag], -1).reshape(len(samples), -1)
        words += np.random.default_rng(0).normal(0, 0.7, words.shape)
        stored = np.rint(words).astype({"little": "<", "big": ">"}[self.byte_order] + WORDS[self.word])
        if self.padded and self.version < 360:
            stored = np.pad(stored, ((0, 0), (0, -stored[0].nbytes % 1024 // stored.itemsize)))
        stored.tofile(folder / ("fid" if self.version < 360 else "rawdata.job0"))
        if self.trajectory is not None:
            self.trajectory.astype("<f8").tofile(folder / "traj")
        acqp, method = self.acqp(samples.shape), self.method_file(gains)
        for name, value in self.changes.items():
            (acqp if name in acqp or name.startswith("ACQ") else method)[name] = value
        for name, parameters in (("acqp", acqp), ("method", method)):
            (folder / name).write_text(parameter_text(parameters, self.version >= 360), "latin-1")
        return folder

    def acqp(self, shape):
        """Give the parameters of `acqp`, for samples of this (blocks, coils, samples)."""
        is_360, order = self.version >= 360, list(dict.fromkeys(number for number, *_ in self.objects))
        gradients = np.array([self.slices[number][0] for number in order])
        offsets = np.array([offsets for _, offsets in self.slices])
        parameters = {
            "ACQ_sw_version": ["<PV-360.3.6>" if is_360 else f"<PV {self.version}.0.1>"],
            "ACQ_operator": [f"<{SUBJECT}>"],
            "ACQ_time": "<2015-09-25T15:39:12>",
            "ACQ_dim": len(self.matrix),
            "ACQ_dim_desc": ["Spatial"] * len(self.matrix),
            "ACQ_size": [1024, 1] if is_360 else [2 * shape[2], len(self.steps)],
            "ACQ_phase_factor": 1 if is_360 else self.train,
            "NI": len(self.objects),
            "NR": self.repetitions,
            "NA": 2,
            "NAE": 1,
            "NSLICES": len(self.slices),
            "ACQ_obj_order": [(s * self.frames + f) * self.echoes + e for s, f, e in self.objects],
            "ACQ_patient_pos": self.position,
            "ACQ_grad_matrix": gradients * (IN_MAGNET[self.position] if is_360 else 1),
            **{f"ACQ_{axis}_offset": offsets[:, n] for n, axis in enumerate(("read", "phase1", "slice"))},
            "ACQ_repetition_time": [250],
            "ACQ_echo_time": [4.0 * (echo + 1) for echo in range(self.echoes)],
            "ACQ_flip_angle": 180,
            "ACQ_completed": "Yes",
            "ACQ_scan_shift": 0 if self.delay else -40,
            "GRPDLY": self.delay - 0.02 if self.delay else 19.98,
            "BF1": 400.38,
            "NUC1": ["<1H>"],
            "BYTORDA": self.byte_order,
        }
        if not is_360:
            size = "Standard_KBlock_Format" if self.padded else "continuous"
            return parameters | {"GO_raw_data_format": self.word, "GO_block_size": size}
        word = self.word.replace("GO_32BIT_SGN_INT", "STORE_32bit_signed")
        return parameters | {
            "ACQ_jobs": [
                (2 * shape[2], self.train * len(self.objects), 0, 0, 101, 5e4, shape[0], 1, "<job0>")
            ],
            "ACQ_ScanPipeJobSettings": [("STORE_processed", word, "DISPLAY_none")],
            "ACQ_ReceiverSelect": ["No"] + ["Yes"] * self.coils,
        }

    def method_file(self, gains):
        """Give the parameters of `method`, for receivers that the scanner scales by `gains`."""
        axes, samples = len(self.matrix), len(self.read_k)
        lines, partitions = (list(dict.fromkeys(steps.tolist())) for steps in self.steps.T)
        parameters = {
            "Method": f"<Bruker:{self.method}>" if self.version > 5 else self.method,
            "ExcPulse1": (2.1, 2000, 30, "Yes", "<$ExcPulse1Shape>"),
            "PVM_Matrix": list(self.matrix),
            "PVM_Fov": list(self.fov),
            "PVM_AntiAlias": list(self.anti_alias[:axes]),
            "PVM_SliceThick": 1,
            "PVM_EncMatrix": [samples, len(lines), len(partitions)][:axes],
            "PVM_EncSteps1": lines,
            "PVM_EncSteps2": partitions,
            "PVM_EncNReceivers": self.coils,
            "PVM_EncChanScaling": gains,
            "PVM_NEchoImages": self.echoes,
            "PVM_NMovieFrames": self.frames,
            "PVM_RareFactor": self.train if self.method == "RARE" else None,
            "EchoAcqMode": "allEchoes" if self.bipolar else None,
        }
        if self.version > 5:
            parameters["PVM_ScanTime"] = 250 * 2 * len(self.steps) // self.train * self.repetitions
            parameters["PVM_EncPft"] = [self.full[0][0] / samples, 1]
            parameters["PVM_EncPftOverscans"] = [self.overscans or samples // 2, len(lines) // 2]
        elif self.overscans:
            parameters["PVM_EchoPosition"] = 100 * self.overscans / samples
        if self.version >= 360:
            parameters["PVM_EncGenSteps1"], parameters["PVM_EncGenSteps2"] = self.steps.repeat(
                self.frames, 0
            ).T
        if self.trajectory is not None:
            parameters["NPro" if self.method == "UTE" else "PVM_SpiralNbOfInterleaves"] = len(self.trajectory)
        if self.is_epi:
            parameters |= {
                "PVM_EpiNEchoes": self.train,
                "PVM_EpiEchoSpacing": 0.01 * samples,
                "PVM_EpiRampTime": 0.01 * self.ramp,
                "PVM_EpiRampForm": "Line",
                "PVM_EpiTrajAdjYesNo": "Yes",
                "PVM_EpiTrajAdjMeasured": "Yes",
                "PVM_EpiTrajAdjkx": self.read_k - self.read_k[0],
            }
        return parameters
