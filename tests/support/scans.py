"""Write small scans whose true image is known."""

from dataclasses import replace

import h5py
import ismrmrd
import nibabel
import numpy as np

from mrrecon.evaluation.phantom import head, sensitivities
from mrrecon.evaluation.protocol import Protocol
from mrrecon.evaluation.scanner import header_of, readouts_of, write_ismrmrd
from tests.support.answers import relative_error

SMALL = Protocol(matrix=(48, 40), coils=4)


def small(**changes):
    return replace(SMALL, **changes)


def write_plain(name="scan.h5", **arrays):
    with h5py.File(name, "w") as file:
        file.update(arrays)


def write_image(voxels, name="image.nii", affine=None):
    affine = np.eye(4) if affine is None else affine
    image = nibabel.Nifti1Image(np.asarray(voxels, np.float32), affine)
    image.set_qform(affine, "scanner")
    image.header.set_xyzt_units("mm", "sec")
    nibabel.save(image, name)


def plain_kspace(**changes):
    """Fully sampled (slices, coils, rows, cols), without noise."""
    protocol = small(oversampling=(1, 1), **changes)
    return np.stack([protocol.kspace(index) for index in range(protocol.slices)])


def regular_mask(lines=40, step=2, centre=12):
    distance = np.arange(lines) - lines // 2
    return (distance % step == 0) | ((-centre / 2 <= distance) & (distance < centre / 2))


class Exam:
    """An ISMRMRD scan that a test may alter before it is saved."""

    def __init__(self, **changes):
        self.protocol = small(**changes)
        self.header = header_of(self.protocol)
        self.encoding = self.header.encoding[0]
        self.readouts = list(readouts_of(self.protocol, np.random.default_rng(5)))

    def save(self, name="scan.h5"):
        write_ismrmrd(name, self.header, self.readouts)

    def error_of(self, output):
        """Against the phantom where the output's own affine says that each voxel is."""
        truth = seen_through(output.affine, output.image.shape[:3], self.protocol)
        return relative_error(output.image, truth.reshape(output.image.shape))


def seen_through(affine, shape, protocol):
    voxels = np.moveaxis(np.indices(shape), 0, -1)
    points = (voxels @ affine[:3, :3].T + affine[:3, 3]) * (-1, -1, 1)
    shading = np.linalg.norm(sensitivities(points, protocol.coils), axis=0)
    echoes = [shading * head(points, echo_ms) for echo_ms in protocol.echoes_ms]
    return np.stack(echoes * protocol.repetitions, axis=-1)


def altered(readout, data=None, flag=None, **fields):
    """A copy of a readout, with other samples, a further flag or other header fields."""
    data = np.array(readout.data if data is None else data, np.complex64)
    header = type(readout.getHead()).from_buffer_copy(readout.getHead())
    header.active_channels, header.number_of_samples = data.shape
    for name, value in fields.items():
        setattr(header if hasattr(header, name) else header.idx, name, value)
    copy = ismrmrd.Acquisition(header)
    copy.data[:] = data
    if flag is not None:
        copy.set_flag(flag)
    return copy


def rewrite_xml(change, name="scan.h5"):
    with h5py.File(name, "r+") as file:
        xml = change(file["dataset/xml"][0])
        del file["dataset/xml"]
        file["dataset/xml"] = np.array([xml])
