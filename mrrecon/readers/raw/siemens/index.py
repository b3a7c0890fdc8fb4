"""Index the readouts of a Siemens measurement, in one pass that reads only their headers.

twixtools reads every sample to do that, and keeps Python objects for each readout and channel. Here a readout
costs one small read and a row of 124 bytes in scratch space.
"""

import struct
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Mask
from mrrecon.readers.containers.hdf5_heap import read_exactly
from mrrecon.readers.prepared_input import PreparedInput
from mrrecon.readers.raw.siemens.layout import bits, layout_of, offset_of
from mrrecon.readers.raw.siemens.measurements import StoredMeasurement
from mrrecon.storage.limits import MOST_COILS, MOST_READOUTS, require_at_most
from mrrecon.storage.scratch import release_pages, scratch_array

# An array of the type `ROW`, with a row for each readout in the order of the file.
Index = NDArray[Any]

# The counters that a sequence may use as it likes.
FREE_COUNTERS = ("Ida", "Idb", "Idc", "Idd", "Ide")
COUNTERS = ("Lin", "Ave", "Sli", "Par", "Eco", "Phs", "Rep", "Set", "Seg", *FREE_COUNTERS)
# The fields that are copied from the MDH as they are. TimeStamp counts ticks of 2.5 ms from midnight.
COPIED = {
    "EvalInfoMask": "<u8",
    "TimeStamp": "<u4",
    **dict.fromkeys(("SamplesInScan", "UsedChannels", "CenterCol", "CoilSelect"), "<u2"),
}
# This type is part of the key under which an index is cached, so a change makes a fresh one.
ROW = np.dtype(
    [
        # The byte at which the readout begins.
        ("start", "<i8"),
        *COPIED.items(),
        *((name, "<u2") for name in COUNTERS),
        # Before and after; and the line and the partition.
        ("cut_off", "2<u2"),
        ("centres", "2<u2"),
        # In LPS: the centre in millimetres, and the phase, the read and the slice direction as rows.
        ("position", "3<f4"),
        ("directions", "(3,3)<f4"),
        # In micrometres.
        ("table", "3<i4"),
    ]
)
# The headers that are copied into the index together, which spreads NumPy's cost for each call.
BLOCK = 4096
# The first word of an MDH has the length of its block in these bits.
LENGTH_BITS = (1 << 25) - 1


def load_index(measurement: StoredMeasurement, prepared: PreparedInput) -> Index:
    """Index a measurement, or take its index from the cache `prepared`."""
    key = f"{measurement.number} {ROW}".encode()
    return prepared.load_or_make("index", key, partial(_make_index, measurement))


def has_flag(index: Index, *names: str) -> Mask:
    """Tell for each readout whether it has any of these flags of the MDH."""
    return index["EvalInfoMask"] & np.uint64(bits(*names)) != 0


def _make_index(measurement: StoredMeasurement) -> Index:
    """Fill an array in scratch space, which doubles when it is full: nothing states the number of rows."""
    headers, mdh = _headers(measurement), layout_of(measurement.is_vb).mdh
    index, count = scratch_array([BLOCK], ROW), 0
    while block := list(islice(headers, BLOCK)):
        require_at_most(count + len(block), MOST_READOUTS, "readouts or more", measurement.path)
        if count == len(index):
            full, index = index, scratch_array([2 * count], ROW)
            index[:count] = full
            release_pages(index)
        starts, raw = zip(*block, strict=True)
        rows = index[count : count + len(block)]
        rows["start"] = starts
        _fill(rows, np.frombuffer(b"".join(raw), mdh), measurement.is_vb)
        count += len(block)
    return index[:count]


def _headers(measurement: StoredMeasurement) -> Iterator[tuple[int, bytes]]:
    """Yield the first byte and the MDH of each readout, up to the block ACQEND that closes a measurement.

    SYNCDATA blocks, which hold physiological signals and the like, are skipped. They state their length.
    That of a readout is worked out, since the stated one is wrong where several were sent together.
    """
    layout, file, end = layout_of(measurement.is_vb), measurement.file, measurement.end
    size, channel_size = layout.mdh.itemsize, layout.channel.itemsize
    sizes = struct.Struct(f"<I{offset_of('EvalInfoMask', layout.mdh) - 4}xQHH")
    closing, synchronous = bits("ACQEND"), bits("SYNCDATA")
    offset = measurement.data_start
    while offset + sizes.size <= end:
        raw = read_exactly(file, offset, min(size, end - offset))
        stated, mask, samples, channels = sizes.unpack_from(raw)
        if mask & closing:
            return
        if mask & synchronous:
            length = stated & LENGTH_BITS
        else:
            is_possible = channels <= MOST_COILS and (mask or samples * channels)
            length = layout.lead + channels * (channel_size + 8 * samples) if is_possible else 0
        if length < size:
            raise ValueError(f"there is no readout at byte {offset}, where one should begin")
        if offset + length <= end and not mask & synchronous:
            yield offset, raw
        offset += length
    raise EOFError(
        f"measurement {measurement.number} has no closing ACQEND block, so the file was truncated or the "
        "scan was aborted"
    )


def _fill(rows: Index, mdh: NDArray[Any], is_vb: bool) -> None:
    """Copy what is in use from some MDHs into as many rows of the index."""
    for name in COPIED:
        rows[name] = mdh[name]
    for name in COUNTERS:
        rows[name] = mdh["Counter"][name]
    rows["cut_off"] = np.column_stack([mdh["CutOff"]["Pre"], mdh["CutOff"]["Post"]])
    rows["centres"] = np.column_stack([mdh["CenterLin"], mdh["CenterPar"]])
    # Siemens' sagittal, coronal and transverse axes are those of LPS.
    rows["position"] = np.column_stack([mdh["SliceData"]["SlicePos"][axis] for axis in ("Sag", "Cor", "Tra")])
    rows["directions"] = _directions(mdh["SliceData"]["Quaternion"])
    if is_vb:
        # VB has only the distance along the bore, negated and in tenths of a millimetre.
        rows["table"][:, 2] = -100 * mdh["PTABPosNeg"].astype(np.int32)
    else:
        rows["table"] = np.column_stack([mdh[f"PTABPos{axis}"] for axis in "XYZ"])


def _directions(quaternions: NDArray[np.float32]) -> NDArray[np.float32]:
    """Turn (n, 4) quaternions (w, x, y, z) into the (n, 3, 3) transposes of their rotation matrices.

    The rows are the phase, read and slice directions. A quaternion that is not of unit length gives rows
    that are not either, so the orientation then counts as unknown.
    """
    w, x, y, z = quaternions.T
    with np.errstate(all="ignore"):
        rows = [
            [w * w + x * x - y * y - z * z, 2 * (x * y + w * z), 2 * (x * z - w * y)],
            [2 * (x * y - w * z), w * w - x * x + y * y - z * z, 2 * (y * z + w * x)],
            [2 * (x * z + w * y), 2 * (y * z - w * x), w * w - x * x - y * y + z * z],
        ]
    return np.moveaxis(np.array(rows), -1, 0)
