"""The forms that a memory kernel may be given: Γ(t) = 2aδ(t) + b m(t), with a memory m that starts at 1.

To add one, describe its memory in FORMS and give its name to `Kind` and to the setting `model`. The closed
forms, both fits, the tables and the report follow from that.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from cellclassify.gle.arguments import require_choice
from cellclassify.recording import Floats

Kind: TypeAlias = Literal["oscillating", "embedding", "persistent"]
Batched: TypeAlias = Any  # a float, or an array of them for many models at once


@dataclass(frozen=True)
class Memory:
    """m(t), given its decay rate 1/τ and its angular frequency Ω."""

    shape: Callable[[Floats, Batched, Batched], Floats]
    # The coefficients of its Laplace transform, highest power first. The denominator is monic and one longer.
    numerator: Callable[[Batched, Batched], Sequence[Batched]]
    denominator: Callable[[Batched, Batched], Sequence[Batched]]


@dataclass(frozen=True)
class Form:
    memory: Memory | None

    def vacf_transform(
        self, a: Batched, b: Batched = 0, rate: Batched = 0, omega: Batched = 0
    ) -> tuple[Floats, Floats]:
        """Numerator and denominator of the Laplace transform of VACF / B, which is 1 / (s + a + b m̂(s))."""
        above = self.memory.numerator(rate, omega) if self.memory else []
        below = self.memory.denominator(rate, omega) if self.memory else [1]
        terms = zip([*below, 0], [0, *below], [0, 0, *above], strict=True)
        denominator = [times_s + a * plain + b * memory for times_s, plain, memory in terms]
        coefficients = np.stack(np.broadcast_arrays(*below, *denominator), axis=-1).astype(float)
        return coefficients[..., : len(below)], coefficients[..., len(below) :]


def _damped_wave(rate: Batched, omega: Batched) -> Sequence[Batched]:
    """(s + 1/τ)² + Ω²"""
    return 1, 2 * rate, rate**2 + omega**2


FORMS: dict[str, Form] = {
    "oscillating": Form(
        Memory(
            shape=lambda t, rate, omega: np.exp(-rate * t) * np.cos(omega * t),
            numerator=lambda rate, _: (1, rate),
            denominator=_damped_wave,
        )
    ),
    "embedding": Form(
        Memory(
            # The last term is sin(Ωt) / τΩ, written so that it holds at Ω = 0 too.
            shape=lambda t, rate, omega: (
                np.exp(-rate * t) * (np.cos(omega * t) + rate * t * np.sinc(omega * t / np.pi))
            ),
            numerator=lambda rate, _: (1, 2 * rate),
            denominator=_damped_wave,
        )
    ),
    "persistent": Form(None),
}


def form_of(kind: str) -> Form:
    """The form of this name. A misspelt name raises."""
    require_choice("kind", kind, FORMS)
    return FORMS[kind]


def has_memory(kind: str) -> bool:
    """Whether the kernel has a lasting part, and with it the parameters b, τ and Ω."""
    return form_of(kind).memory is not None


def memory_shape(kind: str, t: Floats, rate: Batched, omega: Batched) -> Floats:
    """The lasting part of the kernel for b = 1, with rate = 1/τ."""
    memory = form_of(kind).memory
    return memory.shape(t, rate, omega) if memory else np.zeros_like(t)
