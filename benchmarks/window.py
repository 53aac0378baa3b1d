"""Times the desktop program: its start, the map after a keystroke, and the longest pause of its interface.

    python benchmarks/window.py [LARGE_PROJECT]

The pauses are measured while that project (by default, the gull example) is opened, looked at on every page,
edited, fitted and cancelled. It is copied first. Run this on a real screen, or under Xvfb.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable
from pathlib import Path

from gemaco_gui.pages import PAGES
from gemaco_gui.window import Window, open_window
from PySide6.QtCore import QEventLoop, Qt, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

GULL = Path(__file__).resolve().parent.parent / "examples" / "gull" / "gull.toml"
SENTENCE = "f(1:4;9,5:8;10).a(1,2:24)+a(14_24)*x(trend)+a(20:24)+others"
UNTIL_PAINTED = """
import os
from gemaco_gui import launch
from gemaco_gui.pages.start import StartPage
StartPage.paintEvent = lambda *_: os._exit(0)
launch.main()
"""


def wait(condition: Callable[[], object]) -> None:
    loop, timer = QEventLoop(), QTimer(interval=1)
    timer.timeout.connect(lambda: condition() and loop.quit())
    timer.start()
    loop.exec()


def idle(seconds: float) -> None:
    until = time.perf_counter() + seconds
    wait(lambda: time.perf_counter() > until)


def settle(window: Window, seconds: float = 0.5) -> None:
    """Until nothing has run for that long."""
    busy = [time.perf_counter()]

    def rested() -> bool:
        if not (window.tasks.idle and (window.session is None or window.session.tasks.idle)):
            busy[0] = time.perf_counter()
        return time.perf_counter() - busy[0] > seconds

    wait(rested)


def start_up() -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", UNTIL_PAINTED], check=True)
    return time.perf_counter() - started


def keystrokes(window: Window) -> list[float]:
    """From each key that leaves a whole sentence, until the new map is painted."""
    window.go("Models", "SDE + age")
    page, times = window.pages["Models"], []
    page.sentence.selectAll()
    for key in SENTENCE:
        before, started = page.fixing.view.map, time.perf_counter()
        QTest.keyClicks(page.sentence, key)
        wait(lambda: "map" not in window.session.tasks._latest)
        page.fixing.view.repaint()
        if page.fixing.view.map not in (None, before):
            times.append(time.perf_counter() - started)
        settle(window, 0.05)
    return times


def pauses(window: Window, project: Path) -> dict[str, float]:
    """The longest gap between ticks of a 2 ms timer, during each action and all the work that it starts."""
    longest: dict[str, float] = {}
    last, doing = [time.perf_counter()], [""]

    def tick() -> None:
        now = time.perf_counter()
        longest[doing[0]], last[0] = max(longest.get(doing[0], 0), now - last[0]), now

    def edit_every_step() -> None:
        page = window.pages["Models"]
        for k in range(page.steps.count()):
            page.steps.setCurrentIndex(k)
            for key in (Qt.Key.Key_Space, Qt.Key.Key_Backspace):
                idle(0.1)  # as a quick typist would, while the last map is still being made
                QTest.keyClick(page.sentence, key)
            settle(window)

    def fit_and_cancel() -> None:
        window.session.fit(starts=10_000)
        for name in PAGES:
            window.go(name)
            idle(1.5)
        asked = time.perf_counter()
        window.cancel()
        wait(lambda: "fit" not in window.session.tasks._latest)
        print(f"{time.perf_counter() - asked:8.2f} s   from Cancel until the fit's threads have ended")

    actions = {"opening": lambda: window.files.open_file(project)}
    actions |= {f"the {name} page": lambda name=name: window.go(name) for name in PAGES}
    actions |= {
        "the Models page again": lambda: window.go("Models"),
        "typing": edit_every_step,
        "fitting": fit_and_cancel,
    }
    timer = QTimer(interval=2)
    timer.timeout.connect(tick)
    timer.start()
    for doing[0], action in actions.items():
        action()
        settle(window)
    return longest


def copy_of(project: Path, folder: Path) -> Path:
    text = project.read_text("utf-8")
    data = tomllib.loads(text)["data"]["file"]
    (folder / project.name).write_text(
        text.replace(data, (project.parent / data).resolve().as_posix()), "utf-8"
    )
    if project.with_suffix(".results").is_dir():
        shutil.copytree(project.with_suffix(".results"), (folder / project.name).with_suffix(".results"))
    return folder / project.name


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["GEMACO_HOME"] = folder
        print(f"{statistics.median(start_up() for _ in range(3)):8.2f} s   until the window is painted")
        window = open_window(QApplication([]))
        project = copy_of(Path(sys.argv[1]) if sys.argv[1:] else GULL, Path(folder))
        for action, seconds in pauses(window, project).items():
            print(f"{1000 * seconds:8.0f} ms  longest pause: {action}")
        window.end()
        window.files.open_file(copy_of(GULL, Path(tempfile.mkdtemp(dir=folder))))
        settle(window)
        times = keystrokes(window)
        print(
            f"{1000 * statistics.median(times):8.0f} ms  median, and {1000 * max(times):.0f} ms at most, "
            "from a key to the gull's map"
        )
        window.end()
        window.close()


if __name__ == "__main__":
    main()
