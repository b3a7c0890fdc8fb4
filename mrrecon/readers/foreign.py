"""Recognise files that hold no k-space that can be read here, and say what to do with them."""

import struct
from pathlib import Path

from mrrecon.errors import InputError
from mrrecon.readers.containers.pictures import is_nifti

READ = "ISMRMRD, HDF5, BART, MATLAB, .npy or .npz"
# These have no signature.
BY_NAME = {
    **dict.fromkeys((".lab", ".sin", ".raw", ".list", ".data"), ("Philips raw data", "philips_to_ismrmrd")),
    ".dat": ("Siemens raw data", "siemens_to_ismrmrd"),
    ".7": ("a GE P-file", "ge_to_ismrmrd"),
    **dict.fromkeys(("fid", "ser", ".job0"), ("Bruker raw data", "bruker_to_ismrmrd")),
}


def not_a_scan(path: Path, start: bytes) -> InputError:
    if is_nifti(start) and not start.startswith(b"\x1f\x8b"):
        return InputError(f"{path} is a NIfTI image, not k-space. Give it to mrrecon restore.")
    if start.startswith(b"\x1f\x8b"):
        return InputError(
            f"{path} is compressed with gzip. Unpack it; a NIfTI image goes to mrrecon restore."
        )
    if start[128:132] == b"DICM" or start.startswith(b"\x89PNG"):
        kind = "PNG" if start.startswith(b"\x89PNG") else "DICOM"
        return InputError(f"{path} is a {kind} image, not k-space. Export the scan's raw data.")
    if known := _by_content(start):
        return InputError(f"{path} is {known[0]}, which is not read.\nConvert it with {known[1]}.")
    if known := BY_NAME.get(path.suffix.lower() or path.name):
        return InputError(f"{path} is not {READ}. By its name it is {known[0]}.\nConvert it with {known[1]}.")
    return InputError(
        f"{path} is in no format that is read: it is not {READ}.\n"
        "Convert a vendor's file with its converter, such as siemens_to_ismrmrd."
    )


def _by_content(start: bytes) -> tuple[str, str] | None:
    if start.startswith(b"yardl") or start.lstrip().startswith(b'{"yardl"'):
        return "MRD version 2", "mrd_to_ismrmrd"
    if b"GE_MED_NMR" in start:
        return BY_NAME[".7"]
    # From VD on, a zero and the number of measurements. Before that, a header that opens with its Config.
    zero, measurements = struct.unpack("<II", start[:8].ljust(8, b"\xff"))
    return BY_NAME[".dat"] if (zero == 0 and 0 < measurements <= 64) or start[8:14] == b"Config" else None
