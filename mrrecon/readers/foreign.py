"""Recognise files that hold no k-space that can be read here, and say what to do with them."""

from dataclasses import dataclass
from pathlib import Path

from mrrecon.errors import InputError
from mrrecon.readers.containers.pictures import is_nifti
from mrrecon.storage.scan_folders import HEADER_FILES

READABLE = "Siemens or Bruker raw data, ISMRMRD, HDF5, BART, MATLAB, .npy or .npz"


@dataclass(frozen=True)
class ForeignFormat:
    """A format of raw data that is not read, and the program that converts it to ISMRMRD."""

    name: str
    converter: str


GE = ForeignFormat("a GE P-file", "ge_to_ismrmrd")
PHILIPS = ForeignFormat("Philips raw data", "philips_to_ismrmrd")
MRD_2 = ForeignFormat("MRD version 2", "mrd_to_ismrmrd")
# Many vendors' files have no signature, and are known only by their suffix, or by a name that has none.
BY_NAME = {
    **dict.fromkeys((".lab", ".sin", ".raw", ".list", ".data"), PHILIPS),
    ".7": GE,
}


def not_a_scan(path: Path, start: bytes) -> InputError:
    """Make the error for a file that no reader takes, from its name and its first bytes, `start`.

    The message says what the file seems to be, and which command or converter suits it.
    """
    if start.startswith(b"\x1f\x8b"):
        return InputError(
            f"{path} is compressed with gzip. Unpack it; a NIfTI image goes to mrrecon restore."
        )
    if is_nifti(start):
        return InputError(f"{path} is a NIfTI image, not k-space. Give it to mrrecon restore.")
    if start[128:132] == b"DICM" or start.startswith(b"\x89PNG"):
        kind = "PNG" if start.startswith(b"\x89PNG") else "DICOM"
        return InputError(f"{path} is a {kind} image, not k-space. Export the scan's raw data.")
    if path.name in ("fid", "ser", *HEADER_FILES) or path.name.startswith(("rawdata.job", "2dseq")):
        return InputError(
            f"{path} is by its name a part of a Bruker scan.\n"
            "Name the scan's folder, which must hold `acqp`, `method`, and `fid` or `rawdata.job0`."
        )
    if foreign := _by_content(start):
        return InputError(
            f"{path} is {foreign.name}, which is not read.\nConvert it with {foreign.converter}."
        )
    if path.suffix.lower() == ".dat":
        return InputError(
            f"{path} does not begin as the raw data of a Siemens scanner do, from VB to XA.\n"
            "Copy it again, or export it again with TWIX."
        )
    if foreign := BY_NAME.get(path.suffix.lower() or path.name):
        return InputError(
            f"{path} is not {READABLE}. By its name it is {foreign.name}.\n"
            f"Convert it with {foreign.converter}."
        )
    return InputError(
        f"{path} is in no format that is read: it is not {READABLE}.\n"
        "Convert another vendor's file to ISMRMRD, as with ge_to_ismrmrd or philips_to_ismrmrd."
    )


def _by_content(start: bytes) -> ForeignFormat | None:
    """Recognise MRD version 2 or a GE P-file by the first bytes of a file."""
    if start.startswith(b"yardl") or start.lstrip().startswith(b'{"yardl"'):
        return MRD_2
    return GE if b"GE_MED_NMR" in start else None
