"""Read readouts from `fid` or `rawdata.job0`, which hold nothing but samples.

The file is a row of equal blocks, one for each opening of the ADC. A block has all samples of one receiver
and then those of the next, each as its real and its imaginary part. In a `fid`, zeros may fill it up to a
whole number of kilobytes. A block is one readout, except in EPI, where it is a whole echo train.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mrrecon.arrays import Complex, Indices, Real
from mrrecon.errors import InputError
from mrrecon.readers.containers.hdf5_heap import read_exactly
from mrrecon.readers.raw.bruker.header import COPY_AGAIN, LARGEST_COUNT, Header
from mrrecon.storage.limits import MOST_COILS, require_at_most

# NumPy's type for each word format: of a `fid`, and of a job in ParaVision 360.
WORDS = {
    "GO_16BIT_SGN_INT": "i2",
    "GO_32BIT_SGN_INT": "i4",
    "GO_32BIT_FLOAT": "f4",
    "STORE_32bit_signed": "i4",
    "STORE_64bit_float": "f8",
}
BYTE_ORDERS = {"little": "<", "big": ">"}
KILOBYTE = 1024
# Readouts are converted this many bytes at a time, which spreads NumPy's cost and stays in the cache.
BATCH_BYTES = 1 << 18


@dataclass(frozen=True)
class Blocks:
    """The layout of the blocks in a file of samples."""

    word: np.dtype[Any]
    coils: int
    # The complex samples of each coil in a block.
    samples: int
    # From one block to the next, in bytes.
    stride: int


def find_blocks(header: Header, path: Path) -> Blocks:
    """Read the layout of the samples in `path` from the scan's parameters."""
    is_job = header.version >= 360 or path.name != "fid"
    word_format, coils = header.text("GO_raw_data_format"), header.count("PVM_EncNReceivers", 1)
    if is_job:
        jobs, settings = header.structs("ACQ_jobs"), header.structs("ACQ_ScanPipeJobSettings")
        # From ParaVision 360 on, the last field of a job is its name.
        index = next((n for n, job in enumerate(jobs) if str(job[-1]) == "job0"), 0)
        words = jobs[index][0] if jobs else None
        if header.version >= 360:
            is_stated = index < len(settings) and len(settings[index]) > 1
            word_format = str(settings[index][1]) if is_stated else "STORE_32bit_signed"
            coils = header.words("ACQ_ReceiverSelect").count("Yes") or coils
    else:
        words = int(header.integers("ACQ_size")[0])
    if not isinstance(words, int) or words < 2 or words % 2:
        raise header.damaged(f"{'ACQ_jobs' if is_job else 'ACQ_size'} gives no length of a readout")
    if word_format not in WORDS or header.text("BYTORDA") not in BYTE_ORDERS:
        raise header.damaged("the word format or the byte order BYTORDA is unknown")
    require_at_most(coils, MOST_COILS, "coils", header.name)
    word = np.dtype(BYTE_ORDERS[header.text("BYTORDA")] + WORDS[word_format])
    stride = words * coils * word.itemsize
    if not is_job and header.text("GO_block_size") == "Standard_KBlock_Format":
        stride += -stride % KILOBYTE
    return Blocks(word, coils, words // 2, stride)


class SampleFile:
    """The readouts of a scan on disk. Any number of threads may read them at once."""

    def __init__(self, header: Header, file: BinaryIO, blocks: Blocks, per_block: int, samples: int) -> None:
        """Describe a file each of whose blocks ends in `per_block` readouts of `samples` samples.

        Whatever comes before them in a block is the navigator of an EPI scan, and is skipped.
        """
        if not 1 <= samples <= min(blocks.samples // per_block, LARGEST_COUNT):
            raise header.damaged(f"a block of {blocks.samples} samples cannot hold {per_block} of {samples}")
        self.coils, self.samples = blocks.coils, samples
        self._header, self._file, self._blocks, self._per_block = header, file, blocks, per_block
        # The factors with which the scanner evens out the noise of its receivers.
        gains = header.numbers("PVM_EncChanScaling", default=1)
        is_usable = len(gains) == blocks.coils and (gains > 0).all()
        self._gains: Real = (gains if is_usable else np.ones(1)).astype(np.float32)[:, None]

    def require_complete(self, readouts: int) -> None:
        """Refuse a file that does not hold just this many readouts, or that ends in unfilled ones."""
        path, stride = Path(self._file.name), self._blocks.stride
        expected, size = readouts // self._per_block * stride, path.stat().st_size
        if size < expected:
            was_stopped = self._header.text("ACQ_completed") == "No"
            raise InputError(
                f"{path} is {'from an aborted scan' if was_stopped else 'truncated, or its scan was aborted'}"
                f": it has {size} of {expected} bytes.\nCopy it again, or repeat the scan."
            )
        if size > expected:
            raise InputError(
                f"{path} has {size} bytes, but `acqp` and `method` describe {expected}: they are of another "
                f"scan, or the sequence has loops that are not supported.\n{COPY_AGAIN}"
            )
        # The scanner may fill the file with zeros before it starts. A measured block always holds noise.
        if not any(read_exactly(self._file, size - stride, stride)):
            raise InputError(f"{path} is from an aborted scan: it ends in zeros. Repeat the scan.")

    def read(self, rows: Indices) -> Iterator[Complex]:
        """Yield the readouts of these rows a few at a time, as (readouts, coils, samples)."""
        blocks, sample_bytes = self._blocks, 2 * self._blocks.word.itemsize
        block, within = np.divmod(rows.astype(np.int64), self._per_block)
        first = blocks.samples - (self._per_block - within) * self.samples
        starts = block * blocks.stride + first * sample_bytes
        # The coils of a readout that fills its block lie side by side, and are read at once.
        pieces = 1 if self.samples == blocks.samples else self.coils
        length = self.samples * sample_bytes * self.coils // pieces
        offsets = np.arange(pieces) * blocks.samples * sample_bytes
        count = max(BATCH_BYTES // (length * pieces), 1)
        for done in range(0, len(rows), count):
            places = (starts[done : done + count, None] + offsets).ravel().tolist()
            raw = b"".join([read_exactly(self._file, place, length) for place in places])
            # Words that are not finite are reported when their slice is read.
            with np.errstate(all="ignore"):
                words = np.frombuffer(raw, blocks.word).astype(np.float32)
                words = words.reshape(-1, self.coils, 2 * self.samples)
                words *= self._gains
            yield words.view(np.complex64)
