"""Write small scans whose true image is known."""

from dataclasses import replace
from pathlib import Path

import h5py
import ismrmrd
import nibabel
import numpy as np
from ismrmrd.serialization import ProtocolSerializer

from mrrecon.evaluation.phantom import head, sensitivities
from mrrecon.evaluation.protocol import Protocol
from mrrecon.evaluation.scanner import header_of, readouts_of, write_ismrmrd
from tests.support.answers import relative_error

SMALL = Protocol(matrix=(48, 40), coils=4)


def small(**changes):
    """Make the protocol of a 48×40 scan of the phantom with 4 coils, with these fields changed."""
    return replace(SMALL, **changes)


def write_plain(name="scan.h5", **arrays):
    """Write a plain HDF5 scan, with a dataset for each keyword, such as `kspace` and `mask`."""
    with h5py.File(name, "w") as file:
        file.update(arrays)


def write_cfl(stem, array):
    """Write an array as BART's pair of files, STEM.hdr and STEM.cfl."""
    Path(f"{stem}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))}\n")
    Path(f"{stem}.cfl").write_bytes(array.astype("<c8").tobytes("F"))


def write_mat_73(name, **arrays):
    """Write arrays as MATLAB 7.3 does: in HDF5 behind a block of text, with their axes reversed."""
    with h5py.File(name, "w", userblock_size=512) as file:
        for key, array in arrays.items():
            transposed = np.ascontiguousarray(
                np.atleast_2d(array).T, complex if np.iscomplexobj(array) else float
            )
            file[key] = (
                transposed.view([("real", "f8"), ("imag", "f8")]) if np.iscomplexobj(array) else transposed
            )
            file[key].attrs["MATLAB_class"] = np.bytes_("double")
    with Path(name).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_image(voxels, name="image.nii", affine=None):
    """Write a NIfTI image in scanner coordinates, by default with voxels of 1 mm."""
    affine = np.eye(4) if affine is None else affine
    image = nibabel.Nifti1Image(np.asarray(voxels, np.float32), affine)
    image.set_qform(affine, "scanner")
    image.header.set_xyzt_units("mm", "sec")
    nibabel.save(image, name)


def plain_kspace(**changes):
    """Simulate `small(**changes)` as full k-space (slices, coils, rows, cols): no noise, no oversampling."""
    protocol = small(oversampling=(1, 1), **changes)
    return np.stack([protocol.kspace(index) for index in range(protocol.slices)])


def regular_mask(lines=40, step=2, centre=12):
    """Mark every `step`-th line from the origin and the `centre` central lines, in a mask (lines,)."""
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
        """Write the scan as ISMRMRD in HDF5."""
        write_ismrmrd(name, self.header, self.readouts)

    def save_stream(self, name="scan.h5", *others):
        """Write the scan as an ISMRMRD stream. `others` are further messages, put between the readouts."""
        with Path(name).open("wb") as file, ProtocolSerializer(file) as stream:
            for message in (self.header, *self.readouts[:5], *others, *self.readouts[5:]):
                stream.serialize(message)

    def error_of(self, output):
        """Give an output's relative error against the phantom, where its own affine puts each voxel."""
        truth = true_image_on_grid(output.affine, output.image.shape[:3], self.protocol)
        return relative_error(output.image, truth.reshape(output.image.shape))


def patient_points(affine, shape):
    """Give the position of each voxel, as (*shape, 3) in LPS millimetres, from a NIfTI affine."""
    voxels = np.moveaxis(np.indices(shape), 0, -1)
    return (voxels @ affine[:3, :3].T + affine[:3, 3]) * (-1, -1, 1)


def true_image_on_grid(affine, shape, protocol):
    """Give the true image (*shape, volumes) on a NIfTI affine's grid: the phantom, shaded by the coils."""
    points = patient_points(affine, shape)
    shading = np.linalg.norm(sensitivities(points, protocol.coils), axis=0)
    echoes = [shading * head(points, echo_ms) for echo_ms in protocol.echoes_ms]
    return np.stack(echoes * protocol.repetitions, axis=-1)


def altered(readout, data=None, flag=None, **fields):
    """Copy a readout, with other samples (coils, samples), a further flag, or other fields or counters."""
    data = np.array(readout.data if data is None else data, np.complex64)
    header = type(readout.getHead()).from_buffer_copy(readout.getHead())
    header.active_channels, header.number_of_samples = data.shape
    for name, value in fields.items():
        setattr(header if hasattr(header, name) else header.idx, name, value)
    copy = ismrmrd.Acquisition(header)
    copy.data[:] = data
    if copy.traj.shape == readout.traj.shape:
        copy.traj[:] = readout.traj
    if flag is not None:
        copy.set_flag(flag)
    return copy


def rewrite_xml(change, name="scan.h5"):
    """Replace the XML header of an ISMRMRD file with `change(header)`, as bytes."""
    with h5py.File(name, "r+") as file:
        xml = change(file["dataset/xml"][0])
        del file["dataset/xml"]
        file["dataset/xml"] = np.array([xml])


def two_stacks():
    """Make an exam with one slice, and two more that lie to its side and so give a second image."""
    exam = Exam()
    aside = Exam(slices=2, centre_mm=(9, 0, 0))
    exam.readouts += [altered(readout, slice=readout.idx.slice + 1) for readout in aside.readouts]
    return exam
