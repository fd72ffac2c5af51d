"""What one node has captured, apart from any graph, and its `.npz` file."""

from collections.abc import Mapping
from typing import NamedTuple

from rtdecomp.base.arrays import Array, check_rate
from rtdecomp.files.archive import open_archive, write_archive
from rtdecomp.files.outputs import StrPath

VERSION = 1
SUFFIX = ".npz"
# Twenty minutes of stereo at 96 kHz, as 32-bit floats.
_LARGEST_FILE = 1 << 30


class Captured(NamedTuple):
    """`forms` has, for each of the node's captures by name, the arrays that its `read` gave at `rate`."""

    node_type: str
    rate: int
    forms: Mapping[str, Mapping[str, Array]]

    def save(self, path: StrPath) -> None:
        arrays = {f"{name}/{key}": array for name, form in self.forms.items() for key, array in form.items()}
        write_archive(path, VERSION, {"node_type": self.node_type, "rate": self.rate, **arrays})


def read_captured(path: StrPath) -> Captured:
    forms: dict[str, dict[str, Array]] = {}
    with open_archive(path, "file of captures", VERSION, _LARGEST_FILE) as stored:
        for entry in stored:
            name, slash, key = entry.partition("/")
            if slash:
                forms.setdefault(name, {})[key] = stored[entry]
        return Captured(str(stored["node_type"]), check_rate(stored["rate"].item()), forms)
