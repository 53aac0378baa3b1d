"""The window: pages down the left, menus, and opening, saving and closing.

Only light modules are imported here. The library loads off the interface thread once the window is up.
"""

import sys
import traceback
import warnings
from datetime import datetime
from functools import partial
from importlib import import_module
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING

from PySide6.QtCore import QEvent, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import (
    QApplication,
    QFileDialog,
    QListWidget,
    QMainWindow,
    QMessageBox,
    QProgressBar,
    QStackedWidget,
    QTableWidget,
    QWidget,
)

from gemaco.errors import GemacoError

from . import theme
from .home import Home
from .menus import Menus
from .pages import PAGES
from .pages.start import StartPage
from .tasks import Tasks, load
from .widgets.basics import Actions, Banner, button, column, label, panel, row
from .widgets.saving import ask_path

if TYPE_CHECKING:
    from gemaco.editing.workspace import Workspace

    from .pages.page import Page
    from .session import Session

_ANSWER = QMessageBox.StandardButton


def open_window(application: QApplication, file: Path | None = None) -> "Window":
    application.setApplicationName("gemaco")
    application.setStyle("Fusion")
    # Each call from Qt into Python waits this long for a busy worker. At the usual 5 ms, painting crawls.
    sys.setswitchinterval(1e-4)
    # A name in a script that the figures' font lacks is drawn as boxes; there is nobody to read a warning.
    warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
    window = Window()
    window.show()
    if file:
        window.open_file(file)
    return window


class Window(QMainWindow):
    def __init__(self) -> None:
        super().__init__()
        self.home = Home()
        self.session: Session | None = None
        self.pages: dict[str, Page] = {}
        self.tasks = Tasks(self)
        self.tasks.busy_changed.connect(self._show_progress)
        self.menus = Menus(self)
        self.set_theme(self.home.theme)
        QApplication.styleHints().colorSchemeChanged.connect(self._follow_system)
        self.setAcceptDrops(True)

        self.start = StartPage(self.home)
        self.start.browse.connect(self.browse)
        self.start.file_chosen.connect(self.open_file)
        self.start.example_chosen.connect(partial(self._open, "from_example", "Data"))
        self.banner, self.recovery = Banner(), Banner()
        self._stack = QStackedWidget()
        self._stack.addWidget(self.start)
        content = column(self.recovery, self.banner, self._stack, stretch=[0, 0, 1])
        content.setContentsMargins(10, 14, 18, 14)
        self.setCentralWidget(panel(row(self._side(), content)))
        available = self.screen().availableSize()
        self.resize(min(available.width(), 1366), min(available.height(), 820))
        self._show_state()
        self._offer_drafts()
        QTimer.singleShot(100, self, lambda: self.tasks.start("open", "library", _load_library))

    def _side(self) -> QWidget:
        self.navigation = QListWidget()
        self.navigation.setObjectName("pages")
        self.navigation.setAccessibleName("Pages")
        self.navigation.addItems(["Start", *PAGES])
        self.navigation.setCurrentRow(0)
        self.navigation.currentTextChanged.connect(self._show_page)
        self.doing = label(kind="quiet", wrap=True)
        self.progress = QProgressBar(textVisible=False)
        self.progress.setFixedHeight(6)
        self.fit_button = button("Fit", self.fit, "primary", "Fit every model that has no current fit (F5)")
        self.cancel_button = button("Cancel", self.cancel, tip="Fits that have ended are kept")
        layout = column(
            self.navigation, self.doing, self.progress, self.fit_button, self.cancel_button, stretch=[1]
        )
        layout.setContentsMargins(10, 14, 10, 14)
        side = panel(layout, 150)
        side.setObjectName("side")
        return side

    def go(self, name: str, model: str = "") -> None:
        if self.session or name == "Start":
            self.navigation.setCurrentRow(["Start", *PAGES].index(name))
            self._show_page(name)
            if model:
                self.pages[name].show_model(model)

    def _show_page(self, name: str) -> None:
        if self.banner.property("kind") == "news":
            self.banner.hide()
        self._make_page(name)
        self._stack.setCurrentWidget(self.pages.get(name, self.start))

    def _make_page(self, name: str) -> None:
        if self.session and name in PAGES and name not in self.pages:
            module = import_module(f"gemaco_gui.pages.{name.lower()}")
            self.pages[name] = getattr(module, f"{name}Page")(self.session)
            self._stack.addWidget(self.pages[name])

    def set_theme(self, choice: str) -> None:
        application = QApplication.instance()
        assert isinstance(application, QApplication)
        self.home.set_theme(choice)
        theme.apply(application, choice)

    def _follow_system(self) -> None:
        self.set_theme(self.home.theme)

    def browse(self) -> None:
        kinds = "Projects and data (*.toml *.inp *.csv *.tsv *.txt);;All files (*)"
        folder = self.home.recent[0].parent if self.home.recent else ""
        if name := QFileDialog.getOpenFileName(self, "Open a project or a data file", str(folder), kinds)[0]:
            self.open_file(Path(name))

    def open_file(self, path: Path) -> None:
        self._open("from_file", "Models" if path.suffix.lower() == ".toml" else "Data", path)

    def _open(self, way: str, page: str, *source: object) -> None:
        """`way` names a function of `gemaco_gui.opening`. Saving comes first: it may be the same file."""
        if not self._may_close():
            self._offer_drafts()
            return
        agreed = self.session and self.session.document

        def work() -> "Workspace":
            _load_library()
            workspace: Workspace = getattr(import_module("gemaco_gui.opening"), way)(
                self.home.folder, *source
            )
            return workspace

        self.tasks.start("open", "open", work, partial(self._begin, page, agreed), self._refuse, "Opening")

    def _begin(self, page: str, agreed: object, workspace: "Workspace") -> None:
        from .session import Session

        if self.session and self.session.document != agreed:
            self.banner.say("Nothing was opened, because this project was edited meanwhile.", "warning")
            return
        self._end()
        session = self.session = Session(self, workspace)
        session.changed.connect(self._show_state)
        session.progressed.connect(self._show_progress)
        session.tasks.busy_changed.connect(self._show_progress)
        session.refused.connect(partial(self.banner.say, kind="fault"))
        session.warned.connect(partial(self.banner.say, kind="warning"))
        session.edited.connect(self.banner.hide)
        session.model_wanted.connect(self.go)
        if workspace.path:
            self.home.remember(workspace.path)
        self.banner.hide()
        self._show_state()
        self.go(page)
        session.start()
        # The other pages are made one at a time, so that no pause is long.
        for k, name in enumerate(PAGES, 1):
            QTimer.singleShot(120 * k, session, partial(self._make_page, name))
        if page == "Data" and (count := len(workspace.document.models)):
            ready = f"Check how the data were read. Then press Fit for the {count} models that are set up."
            self.banner.say(ready, "news")
        elif page == "Data":
            self.banner.say(
                "Check how the data were read. Then choose a template on the Structure page.", "news"
            )

    def _end(self) -> None:
        if self.session:
            self.session.close()
            self.session.deleteLater()
        self._stack.setCurrentWidget(self.start)
        for page in self.pages.values():
            self._stack.removeWidget(page)
            page.deleteLater()
        self.session, self.pages = None, {}

    def _offer_drafts(self) -> None:
        if drafts := self.home.abandoned():
            draft = drafts[0]

            def discard() -> None:
                draft.discard()
                self._offer_drafts()

            when = datetime.fromtimestamp(draft.time).strftime("%d %B at %H:%M")
            actions: Actions = {
                "Restore": partial(self._open, "from_draft", "Models", draft),
                "Discard": discard,
                "Not now": lambda: None,
            }
            self.recovery.say(
                f"Edits to {draft.name} were not saved when gemaco stopped on {when}.", "warning", actions
            )

    def fit(self) -> None:
        if self.session:
            self._finish_typing()
            self.session.fit()
            if self.navigation.currentItem().text() != "Estimates":
                self.go("Compare")

    def cancel(self) -> None:
        self.tasks.drop("open")
        if self.session:
            self.session.cancel()

    def save(self, *, elsewhere: bool = False, overwrite: bool = False) -> bool:
        from gemaco.editing.workspace import ChangedOnDiskError

        assert self.session is not None
        self._finish_typing()
        workspace, path = self.session.workspace, None
        if elsewhere or workspace.path is None:
            offered = workspace.path or workspace.beside(self.session.document.file.data_path.stem + ".toml")
            if not (path := ask_path(self, "Save the project", offered, {".toml": "gemaco project"})):
                return False
        try:
            self.session.save(path, overwrite=overwrite)
        except ChangedOnDiskError as error:
            self._offer_choice(error.problem)
            return False
        except GemacoError as error:
            self._refuse(error)
            return False
        self.home.remember(path or workspace.path or Path())
        return True

    def _offer_choice(self, problem: str) -> None:
        actions: Actions = {
            "Load that version": self._reload,
            "Save mine elsewhere…": partial(self.save, elsewhere=True),
            "Overwrite it": partial(self.save, overwrite=True),
        }
        self.banner.say(problem, "warning", actions)

    def _reload(self) -> None:
        try:
            if self.session:
                self.session.reload()
        except GemacoError as error:
            self._refuse(error)

    def _may_close(self) -> bool:
        self._finish_typing()
        if self.session is None or not (self.session.workspace.modified or self.session.progress):
            return True
        workspace = self.session.workspace
        question = (
            f"Save the changes to {workspace.name}?"
            if workspace.modified
            else "Stop the fit that is running?"
        )
        answers = _ANSWER.Save | _ANSWER.Discard if workspace.modified else _ANSWER.Ok
        box = QMessageBox(QMessageBox.Icon.Question, "gemaco", question, answers | _ANSWER.Cancel, self)
        box.setTextFormat(Qt.TextFormat.PlainText)
        answer = box.exec()
        box.deleteLater()
        return self.save() if answer == _ANSWER.Save else answer != _ANSWER.Cancel

    def _finish_typing(self) -> None:
        """A field hands over its text when it loses the focus."""
        if focused := self.focusWidget():
            focused.clearFocus()
            for table in self.findChildren(QTableWidget):
                QApplication.sendPostedEvents(table, QEvent.Type.MetaCall)
            if focused.isVisible():
                focused.setFocus()

    def _refuse(self, error: GemacoError) -> None:
        self.banner.say(str(error), "fault")

    def show_bug(self, kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        details = "".join(traceback.format_exception(kind, error, trace))
        if sys.stderr:
            print(details, file=sys.stderr)
        actions: Actions = {
            "Copy the details": lambda: QApplication.clipboard().setText(details),
            "Close": lambda: None,
        }
        self.banner.say(
            f"Something went wrong inside gemaco ({error!r}). Your edits are still here.", "fault", actions
        )

    def _show_state(self) -> None:
        workspace = self.session.workspace if self.session else None
        self.setWindowTitle(f"{workspace.name}[*] – gemaco" if workspace else "gemaco")
        self.setWindowModified(bool(workspace and workspace.modified))
        usable = Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable
        for k in range(1, self.navigation.count()):
            self.navigation.item(k).setFlags(usable if workspace else Qt.ItemFlag.NoItemFlags)
        self._show_progress()

    def _show_progress(self) -> None:
        fitting = self.session.progress if self.session else None
        doing = self.tasks.doing or (self.session.tasks.doing if self.session else "")
        ended, total, now = fitting or (0, 0, doing)
        self.doing.setText(f"{ended} of {total} fitted\n{now[-60:]}".strip() if total else now and now + "…")
        self.progress.setRange(0, total if total > 1 else 0)
        self.progress.setValue(ended)
        self.progress.setVisible(bool(fitting or doing))
        stoppable = bool(fitting or self.tasks.doing)
        self.cancel_button.setVisible(stoppable)
        self.fit_button.setVisible(self.session is not None and not stoppable)
        self.menus.refresh(stoppable)

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        first, *others = [url.toLocalFile() for url in event.mimeData().urls() if url.isLocalFile()]
        if others:
            self.banner.say("Drop one file at a time: a project, or a data file.", "warning")
        else:
            self.open_file(Path(first))

    def changeEvent(self, event: QEvent) -> None:
        """Coming back from another program is when a file is likely to have changed."""
        if event.type() == QEvent.Type.ActivationChange and self.isActiveWindow() and self.session:
            self.session.fits.forget()
            self.session.look_again()
            if self.session.workspace.changed_on_disk():
                self._offer_choice(f"{self.session.workspace.name} has been changed by another program")
        super().changeEvent(event)

    def closeEvent(self, event: QCloseEvent) -> None:
        if not self._may_close():
            event.ignore()
            return
        self.hide()
        self._end()
        self.tasks.close()


def _load_library() -> None:
    for name in ("opening", *(f"pages.{page.lower()}" for page in PAGES)):
        load(f"gemaco_gui.{name}")
