"""Statistical disclosure control: which totals can be shown together.

A total adds or subtracts cells, the finest groups that are kept. A reader can add, subtract
and scale whatever is shown, so no linear combination of the shown totals may rest on too few homes.
"""

import numpy as np

from features.arrays import Bools, Floats

TOLERANCE = 1e-9


def releasable(totals: Bools | Floats, homes: Floats, min_homes: int) -> Bools:
    """Return whether each total may be shown, given those before it that are.

    `totals` is totals x cells, the most wanted first, and `homes` is each cell's size. Gaussian
    elimination reduces a total to the remainder that earlier ones do not give. A remainder that
    touches a large cell is harmless. The others lie on small cells alone, and split them into
    blocks that no combination of them can tell apart, so each block must hold `min_homes` homes.
    """
    is_small = homes < min_homes - TOLERANCE
    basis = np.zeros((min(totals.shape), len(homes)))
    pivots: list[int] = []
    block = np.zeros(len(homes), int)  # 0 for cells that no such remainder touches
    is_shown = np.ones(len(totals), bool)
    for number, total in enumerate(totals):
        used = np.flatnonzero(weights := total[pivots])
        remainder = total - weights[used] @ basis[used]
        is_touched = np.abs(remainder) > TOLERANCE
        if not is_touched.any():
            continue
        if (is_touched & ~is_small).any():
            pivot = int((is_touched & ~is_small).argmax())
        else:
            pivot = int(is_touched.argmax())
            signature = np.column_stack([block, remainder.round(6) + 0.0])
            finer = np.unique(signature, axis=0, return_inverse=True)[1].ravel() + 1
            finer[(block == 0) & ~is_touched] = 0
            if (np.bincount(finer, homes)[finer][finer > 0] < min_homes - TOLERANCE).any():
                is_shown[number] = False
                continue
            block = finer
        remainder /= remainder[pivot]
        rows = np.flatnonzero(basis[: len(pivots), pivot])
        basis[rows] -= np.outer(basis[rows, pivot], remainder)
        basis[len(pivots)] = remainder
        pivots.append(pivot)
    return is_shown
