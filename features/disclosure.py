"""Which totals can be shown together without giving away a few homes.

An atom is the finest cell that is kept, and a total is a sum of atoms. A reader can add, subtract
and scale whatever is shown, so the question is about the span of the shown totals: it must hold
nothing that rests on fewer than `least` homes.
"""

import numpy as np

from features.arrays import Bools, Floats

TINY = 1e-9


def releasable(totals: Bools, homes: Floats, least: int) -> Bools:
    """`totals` is total x atom, the most wanted first. Each is shown unless that would tell.

    Gaussian elimination leaves of each total only what is new in it. If that touches a large atom
    it is harmless. The rest lie on small atoms alone, and any mix of them treats alike the atoms
    that they all treat alike, so it is enough that each such block holds `least` homes.
    """
    is_small = homes < least - TINY
    basis = np.zeros((min(totals.shape), len(homes)))
    pivots: list[int] = []
    block = np.zeros(len(homes), int)  # 0 for atoms that no such remainder touches
    is_shown = np.ones(len(totals), bool)
    for number, total in enumerate(totals):
        new = total - basis[: len(pivots)][total[pivots]].sum(axis=0)
        is_touched = np.abs(new) > TINY
        if not is_touched.any():
            continue
        if (is_touched & ~is_small).any():
            pivot = int((is_touched & ~is_small).argmax())
        else:
            pivot = int(is_touched.argmax())
            signature = np.column_stack([block, new.round(6) + 0.0])
            finer = np.unique(signature, axis=0, return_inverse=True)[1].ravel() + 1
            finer[(block == 0) & ~is_touched] = 0
            if (np.bincount(finer, homes)[finer][finer > 0] < least - TINY).any():
                is_shown[number] = False
                continue
            block = finer
        new /= new[pivot]
        rows = np.flatnonzero(basis[: len(pivots), pivot])
        basis[rows] -= np.outer(basis[rows, pivot], new)
        basis[len(pivots)] = new
        pivots.append(pivot)
    return is_shown
