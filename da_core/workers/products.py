"""A Jacobian whose products are taken on workers, where its factorization stays."""

import math
import uuid
import weakref
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from da_core.arrays import Array
from da_core.workers import calls
from da_core.workers.calls import Reply
from da_core.workers.crew import Call, Crew, killed
from da_core.workers.tasks import Death, Shared

_MOST_BLOCKS = 32
_SHORT_SECONDS = 0.05


class RemoteJacobian(LinearOperator):  # type: ignore[misc]
    """One worker linearizes. Others do so too only once the products have cost more than that.

    Columns go in blocks that depend on their number alone, so the workers do not affect a product.
    """

    def __init__(self, crew: Crew, operator: Shared, name: str, state: Array, time: float) -> None:
        self._crew, self._operator, self._name = crew, operator, name
        self._point = calls.Point(uuid.uuid4().hex, state.copy(), time)
        self._home = len(crew.linearizations)
        crew.linearizations.add(self._point.token)
        weakref.finalize(self, crew.linearizations.discard, self._point.token)
        (made,) = self._replies(
            [(calls.linearized, (self._point, crew.linearizations), self._home)]
        )
        self._making, self._spent, self._block_seconds = made.seconds, 0.0, 0.0
        super().__init__(np.float64, made.value)

    def _matmat(self, columns: Array) -> Array:
        return self._products("matmat", columns)

    def _rmatmat(self, columns: Array) -> Array:
        return self._products("rmatmat", columns)

    def _rmatvec(self, vector: Array) -> Array:
        return self._products("rmatmat", vector.reshape(-1, 1))

    def _products(self, method: str, columns: Any) -> Array:
        if not (count := columns.shape[1]):
            return np.empty((self.shape[method == "rmatmat"], 0))
        width = math.ceil(count / _MOST_BLOCKS)
        blocks = [np.asarray(columns[:, first : first + width]) for first in range(0, count, width)]
        known = 0 if self._spent else 1  # The first block shows what one costs.
        return np.hstack(
            self._of_blocks(method, blocks[:known]) + self._of_blocks(method, blocks[known:])
        )

    def _of_blocks(self, method: str, blocks: list[Array]) -> list[Array]:
        if not blocks:
            return []
        expected = self._block_seconds * len(blocks)
        pays = expected > _SHORT_SECONDS and self._spent + expected > 2 * self._making
        share = math.ceil(len(blocks) / (self._crew.executor.size if pays else 1))
        groups = [blocks[first : first + share] for first in range(0, len(blocks), share)]
        fixed = self._point, self._crew.linearizations, method
        replies = self._replies(
            [(calls.products, (*fixed, group), self._home + k) for k, group in enumerate(groups)]
        )
        self._block_seconds = replies[0].seconds / len(groups[0])
        self._spent += self._block_seconds * len(blocks)
        return [product for reply in replies for product in reply.value]

    def _replies(self, wanted: list[Call]) -> list[Reply]:
        replies = []
        for reply in self._crew.replies(self._operator, wanted):
            if isinstance(reply, Death):
                raise killed(self._name, reply)
            replies.append(reply)
        return replies
