"""The few fields of the XML header that a reconstruction needs.

Real headers break the schema in many ways, so elements are looked up by their local names alone.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from mrrecon.errors import InputError

# Counters and sample numbers are 16 bits wide, so no readout can lie beyond this.
LARGEST_MATRIX = 65535


@dataclass(frozen=True)
class Space:
    """Along (read, phase, slice). A field of view that the header lacks is zero."""

    matrix: tuple[int, int, int]
    fov_mm: tuple[float, float, float]


@dataclass(frozen=True)
class Encoding:
    encoded: Space
    recon: Space
    trajectory: str
    centre_line: int | None
    calibration_mode: str
    multiband: float


@dataclass(frozen=True)
class Header:
    vendor: str
    noise_bandwidth: float
    encodings: tuple[Encoding, ...]


def parse_header(path: Path, xml: bytes) -> Header:
    try:
        root = ElementTree.fromstring(xml.strip(b"\0 \t\r\n"))
        return Header(
            vendor=_text(root, "acquisitionSystemInformation/systemVendor"),
            noise_bandwidth=_size(root, "acquisitionSystemInformation/relativeReceiverNoiseBandwidth") or 1.0,
            encodings=tuple(map(_encoding, root.findall("{*}encoding"))),
        )
    except (ParseError, DefusedXmlException, LookupError, ValueError) as error:
        raise InputError(
            f"the XML header of {path} cannot be used: {error}\nConvert the scan again."
        ) from error


def _encoding(element: Element) -> Encoding:
    encoded = _space(element, "encodedSpace")
    if encoded is None:
        raise ValueError("it gives no encodedSpace/matrixSize")
    centre = "encodingLimits/kspace_encoding_step_1/center"
    return Encoding(
        encoded=encoded,
        recon=_space(element, "reconSpace") or encoded,
        trajectory=_text(element, "trajectory") or "cartesian",
        centre_line=int(_size(element, centre)) if _text(element, centre) else None,
        calibration_mode=_text(element, "parallelImaging/calibrationMode"),
        multiband=_size(element, "parallelImaging/multiband/multiband_factor"),
    )


def _space(encoding: Element, name: str) -> Space | None:
    x, y, z = (int(_size(encoding, f"{name}/matrixSize/{axis}")) for axis in "xyz")
    width, height, depth = (_size(encoding, f"{name}/fieldOfView_mm/{axis}") for axis in "xyz")
    if max(x, y, z) > LARGEST_MATRIX:
        raise ValueError(f"its {name} is {x}×{y}×{z}, beyond the format's {LARGEST_MATRIX}")
    return Space((x, y, max(z, 1)), (width, height, depth)) if x and y else None


def _text(element: Element, route: str) -> str:
    return (element.findtext("/".join(f"{{*}}{name}" for name in route.split("/"))) or "").strip().lower()


def _size(element: Element, route: str) -> float:
    """A number that cannot be negative, or zero if it is absent."""
    value = float(_text(element, route) or 0)
    if not 0 <= value < math.inf:
        raise ValueError(f"its {route} is {value:g}")
    return value
