"""The map of a step's parameters by time and age. Cells are selected with the mouse or the keyboard."""

import math

import numpy as np
from PySide6.QtCore import QEvent, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import (
    QColor,
    QHelpEvent,
    QImage,
    QKeyEvent,
    QKeySequence,
    QMouseEvent,
    QPainter,
    QPaintEvent,
    QPen,
)
from PySide6.QtWidgets import QFrame, QSizePolicy, QToolTip

from gemaco.editing.maps import ParameterMap
from gemaco.report.colours import AREAS

from .. import theme

_LEFT, _TOP, _MARGIN = 52, 40, 10
_FIXED, _UNSELECTED, _DARK_INK = "#c9ced4", "#ffffff", "#1f2428"
_MOVES = {Qt.Key.Key_Left: (0, -1), Qt.Key.Key_Right: (0, 1), Qt.Key.Key_Up: (-1, 0), Qt.Key.Key_Down: (1, 0)}
_CENTRE = Qt.AlignmentFlag.AlignCenter
_CENTRE_FLAGS = _CENTRE.value


class MapView(QFrame):
    selected = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("figure")
        self.setAccessibleName("Map of parameters by time and age")
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMinimumSize(300, 150)
        self.map: ParameterMap | None = None
        self.message = ""
        self.cells = np.zeros((0, 0), np.int64)
        self._picked = self._before = np.zeros((0, 0), bool)
        self._anchor = self._cursor = (0, 0)
        self._image = QImage()

    @property
    def picked(self) -> list[tuple[int, int]]:
        """Ages and times, from 1."""
        return [(age, time) for age, time in (np.argwhere(self._picked) + 1).tolist()] if self.map else []

    def say(self, message: str) -> None:
        self.map, self.message = None, message
        self.selected.emit()
        self.update()

    def show_panel(self, shown: ParameterMap, stratum: int, entry: int) -> None:
        self.map, self.cells = shown, shown.panel(stratum, entry)
        if self._picked.shape != self.cells.shape:
            self.clear_selection()
        number = shown.sharing.number[self.cells]
        palette = np.array(
            [QColor(colour).rgba() for colour in (*AREAS, _FIXED, _UNSELECTED)] + [0], np.uint32
        )
        # Numbers that step by a multiple of the palette's length would all get one colour, so rank them.
        rank = np.searchsorted(np.unique(number[(number > 0) & (self.cells >= 0)]), number)
        index = np.where(number > 0, rank % len(AREAS), len(AREAS) + shown.step.unselected[self.cells])
        self._image = _image(palette[np.where(self.cells < 0, -1, index)])
        self.selected.emit()
        self.update()

    def clear_selection(self) -> None:
        self._picked, self._anchor, self._cursor = np.zeros(self.cells.shape, bool), (0, 0), (0, 0)
        self.selected.emit()
        self.update()

    def box(self, age: int, time: int) -> QRectF:
        """Of a cell, counted from 0. At -1 stand the labels."""
        ages, times = self.cells.shape
        width = min((self.width() - _LEFT - _MARGIN) / times, 72)
        height = min((self.height() - _TOP - _MARGIN) / ages, 40)
        return QRectF(_LEFT + time * width, _TOP + age * height, width, height)

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        colours = theme.current()
        with QPainter(self) as painter:
            painter.setPen(QColor(colours.quiet))
            if self.map is None:
                painter.drawText(
                    self.rect().adjusted(24, 8, -24, -8), _CENTRE | Qt.TextFlag.TextWordWrap, self.message
                )
                return
            ages, times = self.cells.shape
            whole, cell = self.box(0, 0).united(self.box(ages - 1, times - 1)), self.box(0, 0)
            self._paint_axes(painter, whole, cell)
            painter.drawImage(whole, self._image)
            if min(cell.width(), cell.height()) >= 7:
                painter.setPen(QColor(colours.paper))
                for k in range(1, max(ages, times)):
                    corner = self.box(k, k).topLeft()
                    painter.drawLine(
                        QPointF(whole.left(), min(corner.y(), whole.bottom())),
                        QPointF(whole.right(), min(corner.y(), whole.bottom())),
                    )
                    painter.drawLine(
                        QPointF(min(corner.x(), whole.right()), whole.top()),
                        QPointF(min(corner.x(), whole.right()), whole.bottom()),
                    )
            painter.drawImage(whole, _image(self._picked * np.uint32(0xB00B3558)))
            if cell.width() >= 17 and cell.height() >= 10:
                self._paint_marks(painter, self.map, cell)
            if self.hasFocus():
                painter.setPen(QPen(QColor(colours.ink), 1.5))
                painter.drawRect(self.box(*self._cursor))

    def _paint_axes(self, painter: QPainter, whole: QRectF, cell: QRectF) -> None:
        ages, times = self.cells.shape
        painter.drawText(QRectF(whole.left(), 3, whole.width(), 18), _CENTRE, "time")
        painter.drawText(QRectF(8, _TOP - 19, _LEFT - 14, 18), Qt.AlignmentFlag.AlignRight, "age")
        for k in range(0, times, math.ceil(28 / cell.width())):
            painter.drawText(QRectF(self.box(0, k).center().x() - 20, _TOP - 19, 40, 18), _CENTRE, str(k + 1))
        for k in range(0, ages, math.ceil(15 / cell.height())):
            text = str(k + 1) + "+" * (k + 1 == ages < times and self.map is not None and self.map.ages_go_on)
            place = QRectF(4, self.box(k, 0).center().y() - 9, _LEFT - 10, 18)
            painter.drawText(place, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter, text)

    def _paint_marks(self, painter: QPainter, shown: ParameterMap, cell: QRectF) -> None:
        font = painter.font()
        font.setPixelSize(int(min(13, cell.height() - 1, cell.width() / 2.2)))
        painter.setFont(font)
        left, top, width, height = cell.x(), cell.y(), cell.width(), cell.height()
        for picked, ink in ((False, _DARK_INK), (True, "white")):
            painter.setPen(QColor(ink))
            places = np.argwhere((self.cells >= 0) & (self._picked == picked))
            for (age, time), index in zip(places.tolist(), self.cells[tuple(places.T)].tolist(), strict=True):
                box = QRectF(left + time * width, top + age * height, width, height)
                painter.drawText(box, _CENTRE_FLAGS, shown.sharing.mark(index))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if self.map and event.button() == Qt.MouseButton.LeftButton:
            if not event.modifiers() & Qt.KeyboardModifier.ShiftModifier:
                adding = bool(event.modifiers() & Qt.KeyboardModifier.ControlModifier)
                self._anchor, self._before = self._at(event.position()), self._picked & adding
            self._extend(self._at(event.position()))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.map and event.buttons() & Qt.MouseButton.LeftButton:
            self._extend(self._at(event.position()))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        key = Qt.Key(event.key())
        if self.map and event.matches(QKeySequence.StandardKey.SelectAll):
            self._anchor = (-1, -1)
            self._extend((0, 0))
        elif self.map and key in _MOVES:
            age, time = np.clip(
                np.add(self._cursor, _MOVES[key]), 0, np.subtract(self.cells.shape, 1)
            ).tolist()
            if not event.modifiers() & Qt.KeyboardModifier.ShiftModifier:
                self._anchor, self._before = (age, time), np.zeros_like(self._picked)
            self._extend((age, time))
        elif key == Qt.Key.Key_Escape:
            self.clear_selection()
        else:
            super().keyPressEvent(event)

    def event(self, event: QEvent) -> bool:
        if isinstance(event, QHelpEvent) and event.type() == QEvent.Type.ToolTip and self.map:
            age, time = self._at(QPointF(event.pos()))
            if min(age, time) >= 0 and (cell := self.cells[age, time]) >= 0:
                mark = self.map.sharing.mark(cell)
                what = {"?": "no term selects it", "=": f"fixed to {mark[1:]}"}.get(
                    mark[0], f"parameter {mark}"
                )
                QToolTip.showText(event.globalPos(), f"time {time + 1}, age {age + 1}: {what}", self)
            return True
        return super().event(event)

    def _at(self, point: QPointF) -> tuple[int, int]:
        cell, (ages, times) = self.box(0, 0), self.cells.shape
        age, time = (point.y() - _TOP) // cell.height(), (point.x() - _LEFT) // cell.width()
        return int(min(max(age, -1), ages - 1)), int(min(max(time, -1), times - 1))

    def _extend(self, to: tuple[int, int]) -> None:
        """Select from the anchor. A drag that began on a label takes whole rows or columns."""
        spans = [
            slice(None) if a < 0 else slice(max(min(a, b), 0), max(a, b) + 1)
            for a, b in zip(self._anchor, to, strict=True)
        ]
        self._picked = (
            self._before.copy() if self._before.shape == self.cells.shape else np.zeros_like(self._picked)
        )
        self._picked[tuple(spans)] = True
        self._picked &= self.cells >= 0
        self._cursor = max(to[0], 0), max(to[1], 0)
        self.selected.emit()
        self.update()


def _image(pixels: np.ndarray) -> QImage:
    height, width = pixels.shape
    return QImage(pixels.astype(np.uint32).tobytes(), width, height, QImage.Format.Format_ARGB32).copy()
