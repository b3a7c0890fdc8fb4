"""The reconstruction methods. Each has one file, which states its criterion and cites its paper.

To add a method, derive a class from `Method` in a new file, enter it in `METHODS`, and put its defaults in
configs/NAME.yaml.
"""

from mrrecon.methods.artur import Artur
from mrrecon.methods.geman_yang import GemanYang
from mrrecon.methods.irw import IterativeReweighting
from mrrecon.methods.joint_edges import JointEdges
from mrrecon.methods.nls import NonLocalShrinkage
from mrrecon.methods.shared.method import Method
from mrrecon.methods.zero_filled import ZeroFilled

# By the value of the config key `method`.
METHODS: dict[str, type[Method]] = {
    "zero-filled": ZeroFilled,
    "geman-yang": GemanYang,
    "nls": NonLocalShrinkage,
    "artur": Artur,
    "irw": IterativeReweighting,
    "joint-edges": JointEdges,
}
