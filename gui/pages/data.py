"""The Data page: how the file was read, with the means to correct it."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QFileDialog,
    QFormLayout,
    QListView,
    QListWidget,
    QListWidgetItem,
    QScrollArea,
    QSizePolicy,
    QSpinBox,
    QTabWidget,
)

from gemaco.data.histories import Histories
from gemaco.data.reading import READERS
from gemaco.editing import data
from gemaco.editing.creation import written_path
from gemaco.editing.document import Document
from gemaco.errors import counted
from gemaco.report.data import data_tables, m_array_table
from gemaco.report.table import Table

from ..session import Session
from ..widgets.basics import (
    as_sentences,
    button,
    column,
    combo,
    field,
    fill,
    label,
    panel,
    quietly,
    row,
    set_kind,
    show_text,
)
from ..widgets.editable import EditableTable, NamedValues
from ..widgets.figure import FigureView
from ..widgets.table import TableView
from .page import Page

_FORMS = {"as recognised": None} | {reader.title: form for form, reader in READERS.items()}
_BY_GROUP = "none, or by group below"


class DataPage(Page):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.file, self.summary = label(kind="title", wrap=True), label(wrap=True)
        self.notes = label(kind="quiet", wrap=True)
        self.form = combo("Form of the file", self._set_form)
        self.counts, self.occasions = QSpinBox(), QSpinBox()
        for spin, action in ((self.counts, self._set_counts), (self.occasions, self._set_occasions)):
            spin.setKeyboardTracking(False)
            spin.valueChanged.connect(action)
        self.group_by = QListWidget()
        self.group_by.setFlow(QListView.Flow.LeftToRight)
        self.group_by.setWrapping(True)
        self.group_by.setFixedHeight(52)
        self.group_by.itemChanged.connect(self._set_group_by, Qt.ConnectionType.QueuedConnection)
        self.age_column = combo("Column of ages at marking", self._set_age_column)
        self.intervals = field("Intervals", self._set_intervals, "all equal")
        self.covariate_names = field("Names of the individual covariates", self._name_covariates)
        self.columns = field(
            "Columns that hold the histories", self._set_columns, "as recognised; or names, with commas"
        )
        self._form = QFormLayout()
        for title, widget in {
            "Read as": self.form,
            "Count columns": self.counts,
            "Occasions": self.occasions,
            "History columns": self.columns,
            "Group by": self.group_by,
            "Covariate names": self.covariate_names,
            "Age at marking": self.age_column,
            "Intervals": self.intervals,
        }.items():
            self._form.addRow(title, widget)
        self.groups = EditableTable("Groups", ["name", "individuals", "age at marking"], self._edit_group)
        self.covariates = NamedValues(session, "covariates", "External covariates")
        for table in (self.groups, self.covariates.table):
            table.setMinimumHeight(100)
            table.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Ignored)
        settings = QScrollArea(widgetResizable=True)
        settings.setWidget(
            panel(
                column(
                    self.summary,
                    self.notes,
                    self._form,
                    label("Groups", "heading"),
                    self.groups,
                    self.covariates,
                    stretch=[0, 0, 0, 0, 1, 1],
                )
            )
        )
        settings.setFixedWidth(430)

        self.picture = FigureView(session, "Histories")
        self.m_array = TableView(session, "m-array")
        self.m_group = combo("Group of the m-array", self._show_m_array, 14)
        self.individual = TableView(session, "Individual covariates")
        about = label(
            "Of those released on each occasion, how many were next seen on each later one.",
            "quiet",
            wrap=True,
        )
        self.tabs = QTabWidget()
        self.tabs.addTab(
            panel(column(self.picture, row(None, button("Save the figure…", self.picture.save)))), "Histories"
        )
        self.tabs.addTab(
            panel(
                column(
                    row(self.m_group, about, stretch=[0, 1]),
                    self.m_array,
                    row(None, button("Export…", self.m_array.export)),
                )
            ),
            "m-array",
        )
        self.tabs.addTab(self.individual, "Individual covariates")
        body = row(settings, self.tabs)
        body.setSpacing(20)
        self.set_body(
            column(
                row(self.file, button("Use another file…", self._choose_file), stretch=[1]),
                body,
                stretch=[0, 1],
            )
        )
        self._summarised: Histories | None = None
        self._some_ages: list[str] = []

    def refresh(self) -> None:
        session = self.session
        options, histories = session.document.values["data"], session.histories
        self.file.setText(session.document.file.data_path.name)
        fill(self.form, _FORMS, next(title for title, form in _FORMS.items() if form == options.get("form")))
        show_text(self.intervals, " ".join(map(str, options.get("intervals", ()))))
        listed = options.get("occasions")
        show_text(self.columns, ", ".join(map(str, listed)) if isinstance(listed, list) else "")
        self._form.setRowVisible(
            self.columns, histories.form == READERS["table"].title if histories else True
        )
        self.covariates.refresh()
        set_kind(self.summary, "fault" if session.data_fault else "")
        if histories:
            self._show_reading(histories, options)
        elif session.data_fault:
            self.summary.setText(as_sentences(session.data_fault))
            self.notes.setText(
                "Undo takes back the last change. Choosing a form below starts the reading afresh."
            )
            self.picture.say("The data cannot be read.")
            for widget in (self.counts, self.occasions, self.group_by, self.covariate_names, self.age_column):
                self._form.setRowVisible(widget, False)
            self._summarised = None
        elif self._summarised is None:
            self.summary.setText("Reading the data…")
        for part in (self.groups, self.tabs):
            part.setEnabled(not session.data_fault)

    def _show_reading(self, histories: Histories, options: dict[str, object]) -> None:
        is_table = histories.form == READERS["table"].title
        columns = histories.count_columns + len(histories.covariates)
        for widget, shown in (
            (self.counts, histories.form == READERS["mark"].title and columns > 1),
            (self.occasions, histories.form == READERS["matrix"].title),
            (self.covariate_names, not is_table and bool(histories.covariates)),
            (self.group_by, bool(histories.columns) and histories.count_columns < 2),
            (self.age_column, bool(histories.columns)),
        ):
            self._form.setRowVisible(widget, shown)
        with quietly(self.counts, self.occasions, self.group_by):
            self.counts.setRange(1, max(columns, 1))
            self.counts.setValue(histories.count_columns)
            self.occasions.setRange(2, histories.occasions + histories.count_columns)
            self.occasions.setValue(histories.occasions)
            self.group_by.clear()
            for name in histories.columns:
                state = Qt.CheckState.Checked if name in histories.factors else Qt.CheckState.Unchecked
                QListWidgetItem(name, self.group_by).setCheckState(state)
        show_text(self.covariate_names, ", ".join(histories.covariates))
        ages = options.get("age_at_marking")
        fill(self.age_column, [_BY_GROUP, *histories.columns], ages if isinstance(ages, str) else _BY_GROUP)
        by_group = histories.group_ages or [""] * len(histories.groups)
        if self._some_ages and histories is self._summarised:
            by_group = self._some_ages
        can_name = histories.count_columns > 0 and not histories.factors
        self.groups.show_rows(
            [
                [name, f"{size:,}", str(age)]
                for name, size, age in zip(histories.groups, histories.group_sizes, by_group, strict=True)
            ],
            locked=[1] + [0] * (not can_name) + [2] * isinstance(ages, str),
        )
        if histories is not self._summarised:
            self._summarised, self._some_ages = histories, []
            fill(self.m_group, ["all groups", *(histories.groups if len(histories.groups) > 1 else ())])
            self.picture.draw(histories, lambda figures, figure: figures.draw_histories(histories, figure))
            self.session.tasks.start(
                "tables", self, lambda: list(data_tables(histories)), partial(self._show_summary, histories)
            )
            self._show_m_array()

    def _show_summary(self, histories: Histories, tables: list[Table]) -> None:
        facts = [
            f"{name}: {value}"
            for name, value in tables[0].rows
            if name not in ("individuals", "occasions", "intervals")
        ]
        sizes = f"{counted(histories.individuals, 'individual')}, {histories.occasions} occasions"
        if histories is self.session.histories:
            self.summary.setText(f"Read as a {histories.form}: {sizes}.\n{as_sentences('; '.join(facts))}")
            self.notes.setText("\n".join([*histories.warnings, *tables[0].notes]))
            self.notes.setVisible(bool(self.notes.text()))
            set_kind(self.notes, "fault" if histories.warnings else "quiet")
            self.tabs.setTabVisible(2, len(tables) > 2)
            self.individual.show_table(tables[-1])

    def _show_m_array(self) -> None:
        if histories := self.session.histories:
            group = self.m_group.currentIndex() - 1
            work = partial(m_array_table, histories, None if group < 0 else group)
            self.session.tasks.start("tables", self.m_array, work, self.m_array.show_table)

    def _choose_file(self) -> None:
        workspace = self.session.workspace
        if name := QFileDialog.getOpenFileName(self, "Use another data file", str(workspace.beside("")))[0]:
            file = written_path(Path(name), workspace.folder) if workspace.path else name
            self.session.edit("Use another file", lambda d: data.with_options(d, file=file))

    def _set_form(self) -> None:
        self.session.edit(
            "Change the reading", lambda d: data.with_default_reading(d, _FORMS[self.form.currentText()])
        )

    def _set_counts(self, count: int) -> None:
        if histories := self.session.histories:
            self.session.edit("Change the reading", lambda d: data.with_count_columns(d, histories, count))

    def _set_occasions(self, count: int) -> None:
        self.session.edit("Change the reading", lambda d: data.with_options(d, occasions=count, groups=None))

    def _set_columns(self, text: str) -> None:
        names = list(filter(None, map(str.strip, text.split(","))))
        self.session.edit("Change the reading", lambda d: data.with_options(d, occasions=names or None))

    def _set_group_by(self) -> None:
        items = map(self.group_by.item, range(self.group_by.count()))
        names = [item.text() for item in items if item.checkState() == Qt.CheckState.Checked]
        self.session.edit("Change the groups", lambda d: data.with_options(d, group_by=names or None))

    def _set_age_column(self) -> None:
        name = self.age_column.currentText() if self.age_column.currentIndex() else None
        self.session.edit("Change the ages", lambda d: data.with_options(d, age_at_marking=name))

    def _set_intervals(self, text: str) -> None:
        self.session.edit(
            "Change the intervals", lambda d: data.with_options(d, intervals=data.numbers_in(text) or None)
        )

    def _name_covariates(self, text: str) -> None:
        if histories := self.session.histories:
            names = [name.strip() for name in text.split(",")]
            self.session.edit(
                "Name the covariates", lambda d: data.with_column_names(d, histories, covariates=names)
            )

    def _edit_group(self, _: int, column: int, __: str) -> None:
        histories, texts = self.session.histories, self.groups.texts(column)

        def change(document: Document) -> Document:
            if column == 0 and histories:
                return data.with_column_names(document, histories, groups=texts)
            return data.with_options(document, age_at_marking=data.numbers_in(" ".join(texts)) or None)

        # Ages count once every group has one, or none has.
        if column == 0 or all(texts) or not any(texts):
            self._some_ages = []
            self.session.edit("Change a group", change)
        else:
            self._some_ages = texts
            self.session.warned.emit("Ages at marking take effect once every group has one, or none has.")
