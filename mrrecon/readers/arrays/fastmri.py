"""What fastMRI's and M4Raw's header adds to their array: a crop, a voxel size and the padding."""

from dataclasses import replace

import numpy as np

from mrrecon.arrays import Mask
from mrrecon.errors import InputError, shape_text
from mrrecon.readers.arrays.axis_evidence import energy_of
from mrrecon.readers.containers.archive import Archive
from mrrecon.readers.containers.hdf5_heap import read_xml
from mrrecon.readers.raw.ismrmrd.header import Encoding, parse_header
from mrrecon.readers.readouts.units import in_millimetres
from mrrecon.scan import Geometry, Scan, Slice

TARGETS = ("reconstruction_esc", "reconstruction_rss")
# Padding that is not exactly zero has less than this share of the energy of the weakest measured line.
PADDING = 0.01


def with_fastmri_header(scan: Scan, archive: Archive, header_name: str, corrects_units: bool) -> Scan:
    """Give a scan the crop, the voxel size and the padding that the XML header beside its array states."""
    try:
        header = parse_header(scan.path, read_xml(scan.path, archive.datasets[header_name]))
    except InputError as error:
        # The array is whole without it.
        cause = str(error).partition("\n")[0]
        return replace(scan, warnings=(*scan.warnings, f"The image is not cropped, as {cause}"))
    rescaled = in_millimetres(header.encodings[0], corrects_units)
    encoding, spacing_mm = rescaled.encoding, header.slice_spacing_mm
    geometry = _geometry(scan, encoding, _crop(scan, encoding, archive, header_name), spacing_mm)
    padding = _padding(encoding, scan.shape[1])

    def read(volume: int, index: int) -> Slice:
        stored = scan.read(volume, index)
        energy = energy_of(stored.kspace).sum(axis=(0, 1))
        measured = energy[~padding & (energy > 0)]
        mask = stored.mask & ~(padding & (energy < PADDING * measured.min(initial=energy.max())))
        return replace(stored, kspace=stored.kspace * mask, mask=mask)

    guess = f"The image is cropped to {shape_text(geometry.image_shape)}, as fastMRI's own is."
    return replace(
        scan,
        provenance=replace(scan.provenance, format="M4Raw" if header.slice_spacing_mm else "fastMRI"),
        geometry=geometry,
        read=read if padding.any() else scan.read,
        guesses=(*scan.guesses, *rescaled.guesses, *[guess][: geometry.image_shape != scan.shape]),
        warnings=(*scan.warnings, *rescaled.warnings),
    )


def _crop(scan: Scan, encoding: Encoding, archive: Archive, beside: str) -> tuple[int, int]:
    target = archive.named(*TARGETS, beside=beside)
    stored = list(archive.datasets[target].shape or ())[-2:] if target else []
    rows, cols = stored if len(stored) == 2 and min(stored) else encoding.recon.matrix[:2]
    if cols > scan.shape[1]:
        # Where the image is narrower than its header says, fastMRI crops it to a square.
        rows = cols = scan.shape[1]
    return min(rows, scan.shape[0]), cols


def _geometry(scan: Scan, encoding: Encoding, crop: tuple[int, int], spacing_mm: float) -> Geometry:
    fov_mm = encoding.encoded.fov_mm
    sized = all(fov_mm[:2])
    voxel_mm = np.divide(fov_mm[:2], scan.shape) if sized else (1, 1)
    affine = np.diag([*voxel_mm, spacing_mm or encoding.recon.fov_mm[2] or fov_mm[2] or 1, 1.0])
    # fastMRI starts at (n − m) // 2.
    rows, cols = (
        whole // 2 - kept // 2 - (whole - kept) // 2 for whole, kept in zip(scan.shape, crop, strict=True)
    )
    return Geometry(scan.shape, crop, affine, oriented=False, sized=sized, crop_lead=(rows, cols))


def _padding(encoding: Encoding, cols: int) -> Mask:
    if encoding.centres[0] is None or encoding.last_line is None:
        return np.zeros(cols, bool)
    lines = np.arange(cols) - (encoding.encoded.matrix[1] // 2 - encoding.centres[0])
    return (lines < 0) | (lines > encoding.last_line)
