"""Runs slow work off the interface thread, and hands its result back on it."""

import gc
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar

from PySide6.QtCore import QObject, Qt, Signal

from gemaco.errors import GemacoError

T = TypeVar("T")


@cache
def load(module: str) -> ModuleType:
    """Import a slow module. Its objects are then left out of garbage collection, which stops every thread."""
    loaded = import_module(module)
    gc.freeze()
    return loaded


class Tasks(QObject):
    """Each lane is a thread. Of the tasks with the same owner, only the latest is delivered."""

    busy_changed = Signal()
    _call = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._lanes: dict[str, ThreadPoolExecutor] = {}
        self._latest: dict[object, tuple[Future[Any], str]] = {}
        self._closed = False
        self._call.connect(self._run, Qt.ConnectionType.QueuedConnection)

    @property
    def idle(self) -> bool:
        return not self._latest

    @property
    def doing(self) -> str:
        return next((doing for _, doing in self._latest.values() if doing), "")

    def start(
        self,
        lane: str,
        owner: object,
        work: Callable[[], T],
        done: Callable[[T], object] | None = None,
        failed: Callable[[GemacoError], object] | None = None,
        doing: str = "",
    ) -> None:
        """`doing` is shown to the user meanwhile. Any exception but a GemacoError is a bug, and is raised."""
        if self._closed:
            return
        self.drop(owner)
        if lane not in self._lanes:
            self._lanes[lane] = ThreadPoolExecutor(1, lane)
        future = self._lanes[lane].submit(work)
        self._latest[owner] = future, doing
        future.add_done_callback(lambda _: self.later(partial(self._deliver, owner, future, done, failed)))
        self.busy_changed.emit()

    def drop(self, owner: object) -> None:
        if owner in self._latest:
            self._latest.pop(owner)[0].cancel()
            self.busy_changed.emit()

    def later(self, call: Callable[[], object]) -> None:
        """From any thread: call it on the interface thread."""
        if not self._closed:
            self._call.emit(call)

    def close(self) -> None:
        self._closed = True
        self._latest.clear()
        for lane in self._lanes.values():
            lane.shutdown(cancel_futures=True)

    def _run(self, call: Callable[[], object]) -> None:
        if not self._closed:
            call()

    def _deliver(
        self,
        owner: object,
        future: Future[T],
        done: Callable[[T], object] | None,
        failed: Callable[[GemacoError], object] | None,
    ) -> None:
        if self._latest.get(owner, (None,))[0] is not future:
            return
        self.drop(owner)
        error = future.exception()
        if isinstance(error, GemacoError) and failed:
            failed(error)
        elif error:
            raise error
        elif done:
            done(future.result())
