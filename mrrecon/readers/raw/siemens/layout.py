"""The binary layout of a Siemens file, as twixtools defines it.

Each readout has a measurement data header (MDH). From VD on, one MDH is followed by a short header and the
samples for each channel. In VB, every channel has a whole MDH before its samples.
"""

from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Layout:
    """The headers of a readout in one family of software versions."""

    mdh: np.dtype[Any]
    # What precedes the samples of each channel.
    channel: np.dtype[Any]
    # The bytes before the first channel's header.
    lead: int


@cache
def definitions(name: str) -> ModuleType:
    """Load one of twixtools' modules of definitions, "hdr_def" or "mdh_def", which need only NumPy.

    Importing the package would load pyplot too, which takes longer than reading most scans.
    """
    package = find_spec("twixtools")
    spec = package and PathFinder.find_spec(name, package.submodule_search_locations)
    if spec is None or spec.loader is None:
        return import_module(f"twixtools.{name}")
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@cache
def layout_of(is_vb: bool) -> Layout:
    """Give the layout of VB, or else that of VD, VE and XA."""
    structures = definitions("mdh_def")
    if is_vb:
        mdh = np.dtype(structures.VB17_header)
        return Layout(mdh, mdh, 0)
    mdh = np.dtype(structures.Scan_header)
    return Layout(mdh, np.dtype(structures.Channel_header), mdh.itemsize)


def offset_of(name: str, header: np.dtype[Any]) -> int:
    """Give the byte within a header at which the field of this name begins."""
    assert header.fields is not None
    return header.fields[name][1]


def bits(*names: str) -> int:
    """Give the bits that these flags, such as "ACQEND", have in the MDH's EvalInfoMask."""
    return sum(1 << definitions("mdh_def").mask_dict[name] for name in names)
