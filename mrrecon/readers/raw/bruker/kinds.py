"""Tell how a scan traverses k-space, and refuse the kinds of scan that cannot be reconstructed."""

from mrrecon.readers.raw.bruker.header import Header


def method_name(header: Header) -> str:
    """Give the name of the sequence in capitals, such as "RARE", without the prefix "Bruker:" or "User:"."""
    return header.text("Method").rpartition(":")[2].upper()


def trajectory_kind(header: Header) -> str:
    """Give "cartesian", "epi", "radial" or "spiral", as `Encoding.trajectory` names them.

    Users rename their sequences, so the kind is told by the parameters that only such a sequence has.
    """
    _require_images(header)
    if "PVM_SpiralNbOfInterleaves" in header or "SPIRAL" in method_name(header):
        return "spiral"
    if "NPro" in header or method_name(header) in ("UTE", "UTE3D", "ZTE"):
        return "radial"
    if "PVM_EpiNEchoes" in header:
        return "epi"
    return "cartesian"


def _require_images(header: Header) -> None:
    """Refuse a scan that does not encode plain 2D slices or 3D slabs."""
    axes = header.words("ACQ_dim_desc")
    if "Spectroscopic" in axes or header.is_on("PVM_EncSpectroscopy"):
        raise header.unsupported("spectroscopy", "Give it to a program for spectra.")
    if header.count("ACQ_dim") not in (2, 3) or set(axes) - {"Spatial"}:
        raise header.unsupported("no 2D or 3D image, but a profile or an adjustment", "Give another scan.")
    if header.number("PVM_MbEncNBands", 1) > 1:
        raise header.unsupported("a simultaneous multi-slice (multiband) scan")
    if header.is_on("SelfGating") or method_name(header).startswith(("IGFLASH", "IGUTE", "INTRAGATE")):
        raise header.unsupported("a self-gated (IntraGate) scan")
    if header.text("AQ_mod") in ("qf", "qseq"):
        raise header.unsupported("a scan without simultaneous quadrature detection")
