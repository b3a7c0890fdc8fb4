"""Linear combinations of coils."""

from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Complex


@dataclass(frozen=True)
class CoilMix:
    """`forward` (virtual, coils) makes virtual coils, and `back` (coils, virtual) undoes that."""

    forward: Complex
    back: Complex

    @staticmethod
    def identity(coils: int) -> "CoilMix":
        return CoilMix(np.eye(coils, dtype=np.complex64), np.eye(coils, dtype=np.complex64))

    def then(self, second: "CoilMix") -> "CoilMix":
        return CoilMix(second.forward @ self.forward, self.back @ second.back)

    def apply(self, coils: Complex) -> Complex:
        return np.tensordot(self.forward, coils, 1)

    def undo(self, virtual: Complex) -> Complex:
        return np.tensordot(self.back, virtual, 1)
