"""Translate ISMRMRD's XML header into the protocol that is common to all vendors.

Real headers break the schema in many ways, so only the elements in use are looked up, by their local names
alone. A `route` is a path of such names, as in "encodedSpace/matrixSize/x".
"""

import math
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from mrrecon.errors import InputError
from mrrecon.parameters import SequenceParameters
from mrrecon.readers.raw.ismrmrd.epi import DESCRIPTION_NAMES, described_encoding
from mrrecon.readers.readouts.protocol import (
    LONGEST_MM,
    SHORTEST_MM,
    CalibrationMode,
    Encoding,
    ScanProtocol,
    Space,
)
from mrrecon.storage.limits import LARGEST_HEADER, require_at_most

CALIBRATION_MODES = {
    "embedded": CalibrationMode.EMBEDDED,
    "interleaved": CalibrationMode.EMBEDDED,
    "separate": CalibrationMode.SEPARATE,
    "external": CalibrationMode.SEPARATE,
}


def parse_header(path: Path, xml: bytes) -> ScanProtocol:
    """Read the protocol from the XML header of the file `path`, or raise an InputError that says why not."""
    require_at_most(len(xml), LARGEST_HEADER, "bytes of XML header", path)
    try:
        # Converters copy names in a legacy code page into a header that they declare as UTF-8.
        return _protocol(
            ElementTree.fromstring(xml.strip(b"\0 \t\r\n").decode("utf-8-sig", errors="replace"))
        )
    except (ParseError, DefusedXmlException, LookupError, ValueError) as error:
        raise InputError(
            f"the XML header of {path} cannot be used: {error}\nConvert the scan again."
        ) from error


def _protocol(root: Element) -> ScanProtocol:
    """Translate the element `ismrmrdHeader`. A value that cannot be used raises a ValueError."""
    encodings = [
        _with_echo_train(_encoding(element), element, root) for element in root.findall("{*}encoding")
    ]
    if not encodings:
        raise ValueError("it describes no encoding")
    vendor = _text(root, "acquisitionSystemInformation/systemVendor")
    is_siemens = "siemens" in vendor
    noise_bandwidth = _number(root, "acquisitionSystemInformation/relativeReceiverNoiseBandwidth") or 1.0
    multiband = _user_multiband(root)
    return ScanProtocol(
        encodings=tuple(replace(space, multiband=max(space.multiband, multiband)) for space in encodings),
        vendor="Siemens" if is_siemens else vendor,
        needs_conjugation=is_siemens,
        has_scanner_centres=is_siemens,
        noise_bandwidth=noise_bandwidth,
        # This element is outside the schema. M4Raw has it.
        slice_spacing_mm=_length(root.find(".//{*}spacingBetweenSlices/.."), "spacingBetweenSlices"),
        parameters=_parameters(root),
    )


def _parameters(root: Element) -> SequenceParameters:
    """Read TR, TE and the like, whose times ISMRMRD has in milliseconds. They never stop a reconstruction."""

    def numbers(section: str, name: str, factor: float = 1) -> list[float]:
        """Read each element of this name, times `factor`. One that holds no number gives NaN."""
        values = []
        for element in root.findall(f"{{*}}{section}/{{*}}{name}"):
            try:
                values.append(float(element.text or "") * factor)
            except ValueError:
                values.append(math.nan)
        return values

    def only(values: list[float]) -> float | None:
        """Give the value that a list repeats, ignoring zeros. Nothing says where differing values belong."""
        distinct = set(values) - {0}
        return distinct.pop() if len(distinct) == 1 else None

    vendor = (root.findtext("{*}acquisitionSystemInformation/{*}systemVendor") or "").strip()
    return SequenceParameters(
        manufacturer="Siemens" if "siemens" in vendor.lower() else vendor,
        field_strength_t=only(numbers("acquisitionSystemInformation", "systemFieldStrength_T")),
        repetition_time_s=only(numbers("sequenceParameters", "TR", 1e-3)),
        echo_times_s=tuple(numbers("sequenceParameters", "TE", 1e-3)),
        flip_angle_deg=only(numbers("sequenceParameters", "flipAngle_deg")),
        inversion_time_s=only(numbers("sequenceParameters", "TI", 1e-3)),
    )


def _user_multiband(root: Element) -> float:
    """Find the multiband factor among the user parameters, where converters pass it on. 0 if it is absent."""
    factors = (
        _number(parameter, "value")
        for parameter in root.findall("{*}userParameters/*")
        if _text(parameter, "name").replace("_", "") == "multibandfactor"
    )
    return max(factors, default=0)


def _encoding(element: Element) -> Encoding:
    """Translate an element `encoding`. Without a `reconSpace`, the image is the whole encoded space."""
    encoded = _space(element, "encodedSpace")
    if encoded is None:
        raise ValueError("it gives no encodedSpace/matrixSize")

    def limit(step: int, name: str) -> int | None:
        """Read a limit of the lines (step 1) or partitions (step 2), up to the range of 16-bit counters."""
        route = f"encodingLimits/kspace_encoding_step_{step}/{name}"
        return int(min(_number(element, route), 1 << 16)) if _text(element, route) else None

    mode = _text(element, "parallelImaging/calibrationMode")
    return Encoding(
        encoded=encoded,
        recon=_space(element, "reconSpace") or encoded,
        trajectory=_text(element, "trajectory") or "cartesian",
        centres=(limit(1, "center"), limit(2, "center")),
        last_line=limit(1, "maximum"),
        last_partition=limit(2, "maximum"),
        calibration_mode=CALIBRATION_MODES.get(mode, CalibrationMode.UNKNOWN),
        multiband=_number(element, "parallelImaging/multiband/multiband_factor"),
        fov_name="fieldOfView_mm",
    )


def _with_echo_train(encoding: Encoding, element: Element, root: Element) -> Encoding:
    """Add what the `trajectoryDescription` of an element `encoding` says about the readouts of EPI."""
    is_described = _text(element, "trajectoryDescription/identifier") == "conventionalepi"
    if encoding.trajectory != "epi" and not (is_described and encoding.trajectory in ("cartesian", "other")):
        return encoding
    values = {
        name: _number(parameter, "value")
        for parameter in element.findall("{*}trajectoryDescription/*")
        if (name := _text(parameter, "name")) in DESCRIPTION_NAMES
    }
    spacing_ms = _number(root, "sequenceParameters/echo_spacing")
    is_siemens = "siemens" in _text(root, "acquisitionSystemInformation/systemVendor")
    return described_encoding(encoding, values, spacing_ms, is_siemens)


def _space(encoding: Element, name: str) -> Space | None:
    """Read the `encodedSpace` or `reconSpace` of an encoding. None if it has no matrix in the plane."""
    x, y, z = (int(_number(encoding, f"{name}/matrixSize/{axis}")) for axis in "xyz")
    width, height, depth = (_length(encoding, f"{name}/fieldOfView_mm/{axis}") for axis in "xyz")
    return Space((x, y, max(z, 1)), (width, height, depth)) if x and y else None


def _text(element: Element, route: str) -> str:
    """Read the text at a route below an element, in any namespace, in lower case. Empty if it is absent."""
    return (element.findtext("/".join(f"{{*}}{name}" for name in route.split("/"))) or "").strip().lower()


def _number(element: Element, route: str) -> float:
    """Read a number that must be finite and not negative. It is zero if it is absent."""
    value = float(_text(element, route) or 0)
    if not 0 <= value < math.inf:
        raise ValueError(f"its {route} is {value:g}")
    return value


def _length(element: Element | None, route: str) -> float:
    """Read a length in millimetres, which must not be absurd. It is zero if it or the element is absent."""
    value = 0 if element is None else _number(element, route)
    if value and not SHORTEST_MM <= value <= LONGEST_MM:
        raise ValueError(f"its {route} is {value:g} mm")
    return value
