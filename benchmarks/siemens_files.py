"""Write simulated scans as Siemens .dat files, in the layout of VB or of VD to XA.

The bytes are packed here by their offsets, and so owe nothing to mrrecon's reader or to twixtools.
"""

import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import ismrmrd
import numpy as np
from scipy.spatial.transform import Rotation

from mrrecon.arrays import Complex
from mrrecon.evaluation.protocol import Protocol
from mrrecon.evaluation.scanner import DWELL_US

# The numbers of the bits in EvalInfoMask.
BITS = {
    "ACQEND": 0,
    "RTFEEDBACK": 1,
    "HPFEEDBACK": 2,
    "SYNCDATA": 5,
    "RAWDATACORRECTION": 10,
    "LASTSCANINMEAS": 11,
    "PHASESTABSCAN": 15,
    "PHASCOR": 21,
    "PATREFSCAN": 22,
    "PATREFANDIMASCAN": 23,
    "REFLECT": 24,
    "NOISEADJSCAN": 25,
    "SLICE_ACCEL_REFSCAN": 38,
}
FROM_ISMRMRD = {
    ismrmrd.ACQ_IS_NOISE_MEASUREMENT: {"NOISEADJSCAN"},
    ismrmrd.ACQ_IS_PARALLEL_CALIBRATION: {"PATREFSCAN"},
    ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING: {"PATREFSCAN", "PATREFANDIMASCAN"},
}
COUNTERS = ("Lin", "Ave", "Sli", "Par", "Eco", "Phs", "Rep", "Set", "Seg", "Ida", "Idb", "Idc", "Idd", "Ide")
# Every header names this patient, as real ones do.
PATIENT = {"tPatientName": "Quimby^Zelda", "PatientID": "PID7391X", "PatientBirthDay": "19570823"}


@dataclass
class Block:
    """A readout, or with the flag SYNCDATA or ACQEND a block of other data."""

    # (channels, samples), as the scanner stores them.
    data: Complex
    flags: set[str] = field(default_factory=set)
    counters: dict[str, int] = field(default_factory=dict)
    # The sample, the line and the partition at k = 0.
    centres: tuple[int, int, int] = (0, 0, 0)
    cut_off: tuple[int, int] = (0, 0)
    position: Sequence[float] = (0, 0, 0)
    # (w, x, y, z).
    quaternion: Sequence[float] = (1, 0, 0, 0)
    table_mm: int = -1200
    ticks: int = 0
    coil_select: int = 0
    # The ID of each channel, if they do not count from 0.
    channels: Sequence[int] = ()


@dataclass
class Twix:
    """One measurement: its ASCCONV settings, its derived XProtocol values, and its blocks without ACQEND."""

    name: str
    settings: dict[str, Any]
    derived: dict[str, Any]
    blocks: Iterable[Block]
    # Further XProtocol text for the section Config.
    config: str = ""


def twix_of(protocol: Protocol, readouts: Iterable[ismrmrd.Acquisition]) -> Twix:
    """Make the measurement that a Siemens scanner would give for a protocol and its ISMRMRD readouts."""
    is_slab, lines = protocol.partitions > 1, protocol.shots or protocol.encoded[1]
    thickness = protocol.slices * protocol.spacing_mm if is_slab else protocol.thickness_mm
    lengths = {"dReadoutFOV": protocol.fov_mm[0], "dPhaseFOV": protocol.fov_mm[1], "dThickness": thickness}
    slices = 1 if is_slab else protocol.slices
    settings = {
        "tSequenceFileName": "%SiemensSeq%\\gre",
        "sRXSPEC.alDwellTime[0]": round(1000 * DWELL_US),
        "alTR[0]": 250_000,
        "alTI[0]": 300_000,
        **{f"alTE[{echo}]": round(4000 + 1000 * ms) for echo, ms in enumerate(protocol.echoes_ms)},
        "adFlipAngleDegree[0]": 25.0,
        "lContrasts": len(protocol.echoes_ms),
        "lRepetitions": protocol.repetitions - 1,
        "sSliceArray.lSize": slices,
        **{f"sSliceArray.asSlice[{n}].{name}": mm for n in range(slices) for name, mm in lengths.items()},
        "sPrepPulses.ucInversion": 4,
        "sKSpace.lBaseResolution": protocol.matrix[0],
        "sKSpace.lPhaseEncodingLines": lines,
        "sKSpace.dPhaseOversamplingForDialog": protocol.oversampling[1] - 1,
        # A 2D protocol keeps values for these three.
        "sKSpace.lPartitions": protocol.partitions if is_slab else 16,
        "sKSpace.lImagesPerSlab": protocol.slices if is_slab else 16,
        "sKSpace.dSliceOversamplingForDialog": protocol.partitions / protocol.slices - 1 if is_slab else 0.25,
        "sKSpace.ucDimension": 4 if is_slab else 2,
        "sKSpace.ucTrajectory": {"cartesian": 1, "radial": 2, "spiral": 4}[protocol.trajectory],
        "sPat.lAccelFactPE": protocol.acceleration,
        "sPat.lAccelFact3D": protocol.partition_acceleration,
        "sPat.ucRefScanMode": 2 if protocol.calibration_lines else 1,
    }
    derived = {
        "flReadoutOSFactor": float(protocol.oversampling[0]),
        "flMagneticFieldStrength": 2.89362,
        "tPatientPosition": "HFS",
    }
    return Twix("gre", settings, derived, _blocks_of(protocol, readouts, lines))


def _blocks_of(protocol: Protocol, readouts: Iterable[ismrmrd.Acquisition], lines: int) -> Iterator[Block]:
    """Yield each readout conjugated. A Siemens scanner's directions are those of a `left_handed` protocol."""
    read, phase, _ = protocol.directions
    x, y, z, w = Rotation.from_matrix(np.column_stack([phase, read, np.cross(phase, read)])).as_quat()
    for readout in readouts:
        idx = readout.idx
        numbers = (idx.kspace_encode_step_1, idx.average, idx.slice, idx.kspace_encode_step_2)
        yield Block(
            readout.data.conj(),
            {name for flag, names in FROM_ISMRMRD.items() if readout.is_flag_set(flag) for name in names},
            dict(zip(COUNTERS, (*numbers, idx.contrast, idx.phase, idx.repetition, idx.set), strict=False)),
            (readout.center_sample, lines // 2, protocol.partitions // 2),
            position=tuple(readout.position),
            quaternion=(w, x, y, z),
        )


def write_dat(path: Path | str, measurements: Sequence[Twix], version: str = "VE") -> None:
    """Write measurements as the software `version` does: "VB", which takes only one, "VE" or "XA"."""
    with Path(path).open("wb") as file:
        if version == "VB":
            (only,) = measurements
            _write_measurement(file, only, version)
            return
        directory = struct.pack("<II", 0, len(measurements))
        file.write(bytes(10240))
        for number, measurement in enumerate(measurements):
            start = file.tell()
            _write_measurement(file, measurement, version)
            names = (PATIENT["tPatientName"].encode(), measurement.name.encode())
            directory += struct.pack("<IIQQ64s64s", number, number, start, file.tell() - start, *names)
            file.write(bytes(-file.tell() % 512))
        file.seek(0)
        file.write(directory)


def _write_measurement(file: BinaryIO, measurement: Twix, version: str) -> None:
    """Write the text header, padded to 32 bytes, then the blocks, and then ACQEND."""
    software = {"VB": "syngo MR B17", "VE": "syngo MR E11", "XA": "syngo MR XA30"}[version]
    sections = {
        "Config": _xprotocol(PATIENT) + measurement.config,
        "Dicom": _xprotocol({"SoftwareVersions": software, **PATIENT}),
        "Meas": _xprotocol(measurement.derived),
        "MeasYaps": _ascconv({"tProtocolName": measurement.name, **measurement.settings}, version),
    }
    body = b"".join(
        f"{name}\0".encode() + struct.pack("<I", len(text) + 1) + f"{text}\0".encode("latin-1")
        for name, text in sections.items()
    )
    # Other readers take a file whose first number is below 10000 for one of VD.
    body = body.ljust(10000, b"\0")
    body += bytes(-(len(body) + 8) % 32)
    file.write(struct.pack("<II", len(body) + 8, len(sections)) + body)
    for block in measurement.blocks:
        file.write(_packed(block, version == "VB"))
    file.write(_packed(Block(np.zeros((1, 16), np.complex64), {"ACQEND"}), version == "VB"))


def _xprotocol(values: dict[str, Any]) -> str:
    """Write values as XProtocol. Each is first declared empty, as some are in real headers."""
    text = "<XProtocol>\n{\n"
    for name, value in values.items():
        kind = {str: "String", int: "Long", float: "Double"}[type(value)]
        body = {"String": f'"{value}"', "Long": f"{value}", "Double": f"<Precision> 6\n    {value}"}[kind]
        text += f'  <Param{kind}."{name}">\n  {{\n  }}\n  <Param{kind}."{name}">\n  {{\n    {body}\n  }}\n'
    return text + "}\n"


def _ascconv(settings: dict[str, Any], version: str) -> str:
    """Write the protocol without its zeros. VB has codes in hexadecimal, and later versions have tabs."""
    lines = ["### ASCCONV BEGIN ###" if version == "VB" else "### ASCCONV BEGIN object=MrProtDataImpl ###"]
    if version == "XA":
        lines.append("sSliceArray.asSlice.__attribute__.size\t = \t128")
    for name, value in filter(lambda item: item[1], settings.items()):
        is_code = version == "VB" and name.rpartition(".")[2].startswith("uc")
        text = f'"{value}"' if isinstance(value, str) else hex(value) if is_code else value
        lines.append(f"{name:40} = {text}" if version == "VB" else f"{name}\t = \t{text}")
    return "\n".join([*lines, "### ASCCONV END ###\n"])


def _packed(block: Block, is_vb: bool) -> bytes:
    """Give the bytes of a block, with its MDH of 128 bytes for each channel in VB, and else one of 192."""
    data, is_readout = block.data.astype("<c8"), not block.flags & {"SYNCDATA", "ACQEND"}
    channels, samples = data.shape
    # The length that a readout states is left wrong, as it is in files whose readouts were sent in packs.
    length = 0x2000000 + 64 if is_readout else (128 if is_vb else 192) + data.nbytes
    start = struct.pack("<IiIII", length, 1, 1, block.ticks, 0)
    middle = struct.pack(
        "<QHH14H4H8x2H",
        sum(1 << BITS[flag] for flag in block.flags),
        *((samples, channels) if is_readout else (0, 0)),
        *(block.counters.get(name, 0) for name in COUNTERS),
        *(*block.cut_off, block.centres[0], block.coil_select, *block.centres[1:]),
    )
    place = struct.pack("<7f", *block.position, *block.quaternion)
    numbered = zip(block.channels or range(channels), data, strict=True)
    if is_vb:
        mdh = start + middle + bytes(16) + place
        if not is_readout:
            return mdh + bytes(4) + data.tobytes()
        return b"".join(
            mdh + struct.pack("<HH", n, -10 * block.table_mm) + row.tobytes() for n, row in numbered
        )
    mdh = start + struct.pack("<12xi4x", 1000 * block.table_mm) + middle + place + bytes(64)
    if not is_readout:
        return mdh + data.tobytes()
    return mdh + b"".join(struct.pack("<24xH6x", n) + row.tobytes() for n, row in numbered)
