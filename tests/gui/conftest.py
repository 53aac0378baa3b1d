import pytest
from desktop import User
from gemaco_gui.window import open_window
from PySide6.QtWidgets import QFileDialog


@pytest.fixture
def new_user(qtbot, qapp, tmp_path, monkeypatch):
    """Opens a window each time that it is called."""
    monkeypatch.setenv("GEMACO_HOME", str(tmp_path / "home"))
    windows = []

    def start(file=None):
        windows.append(window := open_window(qapp, file))
        window.resize(1366, 740)
        window.activateWindow()
        qtbot.waitUntil(window.isActiveWindow)
        user = User(qtbot, window)
        user.settle()
        return user

    yield start
    for window in windows:
        window.end()
        window.close()
        window.deleteLater()
    qtbot.wait(1)


@pytest.fixture
def save_as(monkeypatch):
    """Answers the system's own file dialog, which no test can click."""

    def answer(path):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
        return path

    return answer
