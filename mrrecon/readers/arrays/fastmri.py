"""Apply the ISMRMRD header that the fastMRI and M4Raw datasets keep beside their k-space array."""

from dataclasses import replace

import numpy as np

from mrrecon.arrays import Mask
from mrrecon.errors import InputError, shape_text
from mrrecon.readers.arrays.axis_evidence import relative_energy
from mrrecon.readers.containers.archive import Archive
from mrrecon.readers.containers.hdf5_heap import read_xml
from mrrecon.readers.raw.ismrmrd.header import parse_header
from mrrecon.readers.readouts.protocol import Encoding
from mrrecon.readers.readouts.units import in_millimetres
from mrrecon.scan import Geometry, Scan, Slice

# The names of fastMRI's reference images, for its single-coil and its multi-coil data.
REFERENCE_IMAGES = ("reconstruction_esc", "reconstruction_rss")
# A line that the header calls padding is dropped if it has less than this share of the energy of the weakest
# measured line. Padding is not always exactly zero, and a stronger line is kept in case the header is wrong.
PADDING_ENERGY = 0.01


def with_fastmri_header(scan: Scan, archive: Archive, header_name: str, corrects_units: bool) -> Scan:
    """Give a scan the crop and the voxel size that its XML header states, and mask out its padded columns.

    `header_name` names the header in `archive`. With `corrects_units`, a field of view that is not in
    millimetres is converted. A header that cannot be parsed only gives a warning.
    """
    try:
        header = parse_header(scan.path, read_xml(scan.path, archive.datasets[header_name]))
    except InputError as error:
        # The array can be reconstructed without its header.
        cause = str(error).partition("\n")[0]
        return replace(scan, warnings=(*scan.warnings, f"The image is not cropped, as {cause}"))
    rescaled = in_millimetres(header.encodings[0], corrects_units)
    encoding, spacing_mm = rescaled.encoding, header.slice_spacing_mm
    geometry = _geometry(scan, encoding, _cropped_shape(scan, encoding, archive, header_name), spacing_mm)
    padding = _padded_columns(encoding, scan.shape[1])

    def read(volume: int, index: int) -> Slice:
        """Read a slice, with the padded columns marked as not acquired unless they hold a signal."""
        unmasked = scan.read(volume, index)
        energy = relative_energy(unmasked.kspace).sum(axis=(0, 1))
        measured = energy[~padding & (energy > 0)]
        mask = unmasked.mask & ~(padding & (energy < PADDING_ENERGY * measured.min(initial=energy.max())))
        return replace(unmasked, kspace=unmasked.kspace * mask, mask=mask)

    guesses = [*scan.guesses, *rescaled.guesses]
    if geometry.image_shape != scan.shape:
        guesses.append(f"The image is cropped to {shape_text(geometry.image_shape)}, as fastMRI's own is.")
    return replace(
        scan,
        provenance=replace(scan.provenance, format="M4Raw" if header.slice_spacing_mm else "fastMRI"),
        geometry=geometry,
        read=read if padding.any() else scan.read,
        guesses=tuple(guesses),
        warnings=(*scan.warnings, *rescaled.warnings),
        parameters=header.parameters,
    )


def _cropped_shape(scan: Scan, encoding: Encoding, archive: Archive, header_name: str) -> tuple[int, int]:
    """Find the image's (rows, cols): those of the file's reference image, or else of reconSpace."""
    target = archive.named(*REFERENCE_IMAGES, beside=header_name)
    target_shape = list(archive.datasets[target].shape or ())[-2:] if target else []
    rows, cols = target_shape if len(target_shape) == 2 and min(target_shape) else encoding.recon.matrix[:2]
    if cols > scan.shape[1]:
        # Where the image is narrower than its header says, fastMRI crops it to a square.
        rows = cols = scan.shape[1]
    return min(rows, scan.shape[0]), cols


def _geometry(scan: Scan, encoding: Encoding, crop: tuple[int, int], spacing_mm: float) -> Geometry:
    """Make the geometry of an image that is cropped to `crop`, with voxel sizes but no orientation.

    A pixel is the encoded field of view over the k-space matrix. Slices are `spacing_mm` apart, or if that is
    zero, as far as they are thick.
    """
    fov_mm = encoding.encoded.fov_mm
    sized = all(fov_mm[:2])
    voxel_mm = np.divide(fov_mm[:2], scan.shape) if sized else (1, 1)
    affine = np.diag([*voxel_mm, spacing_mm or encoding.recon.fov_mm[2] or fov_mm[2] or 1, 1.0])
    # fastMRI's crop of m out of n pixels starts at (n − m) // 2, which can be one before n // 2 − m // 2.
    rows, cols = (
        whole // 2 - kept // 2 - (whole - kept) // 2 for whole, kept in zip(scan.shape, crop, strict=True)
    )
    return Geometry(scan.shape, crop, affine, oriented=False, sized=sized, crop_offset=(rows, cols))


def _padded_columns(encoding: Encoding, cols: int) -> Mask:
    """Mark the columns of k-space, (cols,), that lie outside the header's range of acquired lines."""
    if encoding.centres[0] is None or encoding.last_line is None:
        return np.zeros(cols, bool)
    lines = np.arange(cols) - (encoding.encoded.matrix[1] // 2 - encoding.centres[0])
    return (lines < 0) | (lines > encoding.last_line)
