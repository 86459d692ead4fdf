"""Random numbers that stay the same when more days are simulated."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class RandomStreams:
    """One independent stream for each topic and chunk of homes.

    Draw from a stream once, with time as the first axis. Later days then only add numbers at the
    end, and earlier days keep theirs.
    """

    seed: int
    chunk: int = 0

    def __call__(self, topic: str) -> np.random.Generator:
        key = (self.chunk, *topic.encode())
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
