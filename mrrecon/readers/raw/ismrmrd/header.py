"""The few fields of the XML header that a reconstruction needs.

Real headers break the schema in many ways, so elements are looked up by their local names alone.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from mrrecon.errors import InputError
from mrrecon.storage.limits import LARGEST_HEADER, require_at_most

# In millimetres. Single precision must hold a voxel's size and the image's place.
SMALLEST_FIELD, LARGEST_FIELD = 1e-6, 1e9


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
    # Of the lines and of the partitions.
    centres: tuple[int | None, int | None]
    last_line: int | None
    calibration_mode: str
    multiband: float
    last_partition: int | None = None

    @property
    def stated_centres(self) -> tuple[int, ...]:
        """The centre line and partition, or the middle of the matrix where the header names none."""
        sizes = self.encoded.matrix[1:]
        return tuple(size // 2 if own is None else own for own, size in zip(self.centres, sizes, strict=True))


@dataclass(frozen=True)
class Header:
    vendor: str
    noise_bandwidth: float
    encodings: tuple[Encoding, ...]
    # These two are outside the schema, and zero if absent.
    multiband: float
    slice_spacing_mm: float

    @property
    def is_siemens(self) -> bool:
        return "siemens" in self.vendor


def parse_header(path: Path, xml: bytes) -> Header:
    require_at_most(len(xml), LARGEST_HEADER, "bytes of XML header", path)
    try:
        root = _root(xml.strip(b"\0 \t\r\n"))
        encodings = tuple(map(_encoding, root.findall("{*}encoding")))
        if not encodings:
            raise ValueError("it describes no encoding")
        return Header(
            vendor=_text(root, "acquisitionSystemInformation/systemVendor"),
            noise_bandwidth=_size(root, "acquisitionSystemInformation/relativeReceiverNoiseBandwidth") or 1.0,
            encodings=encodings,
            multiband=_multiband(root),
            slice_spacing_mm=_length(root.find(".//{*}spacingBetweenSlices/.."), "spacingBetweenSlices"),
        )
    except (ParseError, DefusedXmlException, LookupError, ValueError) as error:
        raise InputError(
            f"the XML header of {path} cannot be used: {error}\nConvert the scan again."
        ) from error


def _root(xml: bytes) -> Element:
    # Converters copy names in a legacy code page into a header that they declare as UTF-8.
    return ElementTree.fromstring(xml.decode("utf-8-sig", errors="replace"))


def _multiband(root: Element) -> float:
    """As converters pass it on from the protocol."""
    parameters = root.findall("{*}userParameters/*")
    named = [one for one in parameters if _text(one, "name").replace("_", "") == "multibandfactor"]
    return max((_size(one, "value") for one in named), default=0)


def _encoding(element: Element) -> Encoding:
    encoded = _space(element, "encodedSpace")
    if encoded is None:
        raise ValueError("it gives no encodedSpace/matrixSize")

    def limit(step: int, name: str) -> int | None:
        route = f"encodingLimits/kspace_encoding_step_{step}/{name}"
        return int(min(_size(element, route), 1 << 16)) if _text(element, route) else None

    return Encoding(
        encoded=encoded,
        recon=_space(element, "reconSpace") or encoded,
        trajectory=_text(element, "trajectory") or "cartesian",
        centres=(limit(1, "center"), limit(2, "center")),
        last_line=limit(1, "maximum"),
        last_partition=limit(2, "maximum"),
        calibration_mode=_text(element, "parallelImaging/calibrationMode"),
        multiband=_size(element, "parallelImaging/multiband/multiband_factor"),
    )


def _space(encoding: Element, name: str) -> Space | None:
    x, y, z = (int(_size(encoding, f"{name}/matrixSize/{axis}")) for axis in "xyz")
    width, height, depth = (_length(encoding, f"{name}/fieldOfView_mm/{axis}") for axis in "xyz")
    return Space((x, y, max(z, 1)), (width, height, depth)) if x and y else None


def _text(element: Element, route: str) -> str:
    return (element.findtext("/".join(f"{{*}}{name}" for name in route.split("/"))) or "").strip().lower()


def _size(element: Element, route: str) -> float:
    """A number that cannot be negative, or zero if it is absent."""
    value = float(_text(element, route) or 0)
    if not 0 <= value < math.inf:
        raise ValueError(f"its {route} is {value:g}")
    return value


def _length(element: Element | None, route: str) -> float:
    value = 0 if element is None else _size(element, route)
    if value and not SMALLEST_FIELD <= value <= LARGEST_FIELD:
        raise ValueError(f"its {route} is {value:g} mm")
    return value
