"""The extensions of a Pulseq sequence's blocks: labels, which count and flag readouts, and rotations."""

from collections import defaultdict

import numpy as np

from mrrecon.arrays import Indices
from mrrecon.errors import InputError
from mrrecon.readers.raw.pulseq.seq_file import Doubles, SeqFile, Table

# Any other extension might move k-space in a way that is not known here. DELAYS are those that the operator
# can change at the scanner.
KNOWN = ("LABELSET", "LABELINC", "ROTATIONS", "TRIGGERS", "DELAYS", "RF_SHIMS")
# No block has more extensions, so a longer list is a loop.
LONGEST_LIST = 256


class Extensions:
    """The extensions of every block."""

    def __init__(self, file: SeqFile, blocks: Table) -> None:
        """Follow each distinct list of extensions to its end."""
        self._file = file
        heads, self._list_of_block = np.unique(blocks["extension"], return_inverse=True)
        self._lists = len(heads)
        links = file.table("EXTENSIONS")
        # For each kind of extension: the lists that have one, and the event that each refers to.
        found: dict[str, list[Doubles]] = defaultdict(list)
        lists = np.flatnonzero(heads)
        following = heads[lists]
        for _ in range(LONGEST_LIST):
            rows = links.rows_of(following)
            for number in np.unique(links["type"][rows]):
                chosen = links["type"][rows] == number
                found[self._name(number)].append(np.column_stack([lists, links["reference"][rows]])[chosen])
            continues = links["next"][rows] != 0
            lists, following = lists[continues], links["next"][rows][continues]
            if not len(lists):
                break
        else:
            raise ValueError("a list of its [EXTENSIONS] section has no end")
        self._uses = {name: np.concatenate(pairs) for name, pairs in found.items()}

    @property
    def has_soft_delays(self) -> bool:
        """Whether the scanner's operator could change the timing."""
        return "DELAYS" in self._uses

    def rotations(self) -> tuple[Doubles, Indices]:
        """Give (n, 3, 3) rotations, of which the first is none, and the index of each block's among them."""
        if "ROTATIONS" not in self._uses:
            return np.eye(3)[None], np.zeros_like(self._list_of_block)
        from scipy.spatial.transform import Rotation

        table, (lists, events) = self._file.table("extension ROTATIONS"), self._uses["ROTATIONS"].T
        matrices = Rotation.from_quat(np.column_stack([table[name] for name in "xyzw"])).as_matrix()
        of_list = np.zeros(self._lists, np.intp)
        of_list[lists.astype(np.intp)] = table.rows_of(events) + 1
        return np.concatenate([np.eye(3)[None], matrices]), of_list[self._list_of_block]

    def label(self, name: str, blocks: Indices) -> Indices:
        """Give a label's value at the ADCs of some blocks. A block sets it first, and then increases it."""
        (set_in, values), (raised_in, steps) = (self._changes(kind, name) for kind in KNOWN[:2])
        if not len(set_in) and not len(raised_in):
            return np.broadcast_to(np.intp(0), len(blocks))
        set_to = np.full(self._lists, np.nan)
        set_to[set_in] = values
        set_to = np.r_[0, set_to[self._list_of_block]]
        step = np.r_[0, np.bincount(raised_in, steps, self._lists)[self._list_of_block]]
        total = np.cumsum(step)
        last = np.maximum.accumulate(np.where(np.isnan(set_to), 0, np.arange(len(set_to))))[blocks + 1]
        return (set_to[last] + step[last] + total[blocks + 1] - total[last]).astype(np.intp)

    def _changes(self, kind: str, label: str) -> tuple[Indices, Doubles]:
        """Give the lists in which an extension of this kind changes a label, and the number of each."""
        rows = self._file.words(f"extension {kind}")
        if kind not in self._uses or not any(row[-1] == label for row in rows):
            return np.empty(0, np.intp), np.empty(0)
        ids, values, is_label = np.array([(int(a), int(b), name == label) for a, b, name in rows], float).T
        lists, events = self._uses[kind].T
        found = Table(kind, len(ids), {"id": ids}).rows_of(events)
        chosen = is_label[found] > 0
        return lists[chosen].astype(np.intp), values[found][chosen]

    def _name(self, number: float) -> str:
        """Name a kind of extension, and refuse one that is not known."""
        if (name := self._file.extension_names.get(int(number))) is None:
            raise ValueError(f"it uses extension {number:g}, which it does not define")
        if name not in KNOWN:
            raise InputError(
                f"{self._file.path} uses the extension {name[:40]}, which is not supported.\n"
                "Write the sequence without it."
            )
        return name
