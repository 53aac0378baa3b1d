"""The panel of the Structure page in which a template is picked."""

from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QComboBox, QFormLayout, QListWidget, QSpinBox, QWidget

from gemaco.editing.creation import with_template
from gemaco.editing.document import Document
from gemaco.errors import GemacoError, counted
from gemaco.templates import TEMPLATES
from gemaco.templates.template import Option, Template

from ..session import Session
from ..widgets.basics import as_sentences, button, column, label, panel, row, set_kind


class TemplatePanel(QWidget):
    chosen = Signal(str)
    """The new structure's name; empty if the user went back."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.list = QListWidget()
        self.list.setAccessibleName("Templates")
        self.list.setStyleSheet("QListWidget::item { padding: 6px; }")
        self.list.addItems([template.title for template in TEMPLATES.values()])
        self._title, self._purpose = label(kind="title"), label(wrap=True)
        self._source, self.outcome = label(kind="quiet", wrap=True), label(wrap=True)
        self._form = QFormLayout()
        self.options: dict[str, QWidget] = {}
        self.replace = button(
            "Use in place of the present models", lambda: self._use(replace=True), "primary"
        )
        self.add = button("Add beside them", lambda: self._use(replace=False))
        self._back = button("Back", lambda: self.chosen.emit(""))
        about = column(
            self._title,
            self._purpose,
            self._source,
            self._form,
            self.outcome,
            row(self.replace, self.add, self._back, None),
            None,
        )
        about.setSpacing(14)
        details = panel(about)
        details.setMaximumWidth(720)
        layout = row(
            panel(column(label("Templates", "heading"), self.list), 280), details, None, stretch=[0, 100]
        )
        layout.setSpacing(24)
        self.setLayout(layout)
        self.list.currentRowChanged.connect(self._show_template)
        self.list.setCurrentRow(0)

    @property
    def _template(self) -> Template:
        return list(TEMPLATES.values())[self.list.currentRow()]

    def refresh(self) -> None:
        histories, has_structures = self._session.histories, bool(self._session.document.structures)
        self.replace.setText("Use in place of the present models" if has_structures else "Use this template")
        self.add.setVisible(has_structures)
        self._back.setVisible(has_structures)
        fault, outcome = "", ""
        try:
            if histories:
                structure, _ = self._template.build(histories, self._values())
                names = ", ".join(structure.states[:12]) + ", …" * (len(structure.states) > 12)
                outcome = f"For these data it has {counted(len(structure.states), 'state')}: {names}."
        except GemacoError as error:
            fault = as_sentences(f"It does not suit these data: {error.problem}\n{error.cure}")
        self.outcome.setText(
            fault or outcome or "A template takes its sizes from the data, which are not read."
        )
        set_kind(self.outcome, "fault" if fault else "")
        for action in (self.replace, self.add):
            action.setEnabled(bool(outcome))

    def _show_template(self) -> None:
        template = self._template
        self._title.setText(template.title)
        self._purpose.setText(template.purpose)
        self._source.setText(template.source + ".")
        while self._form.rowCount():
            self._form.removeRow(0)
        self.options = {option.name: self._control(option) for option in template.options}
        for option in template.options:
            self.options[option.name].setAccessibleName(option.about)
            self._form.addRow(self.options[option.name], label(option.about))
        self.refresh()

    def _control(self, option: Option) -> QWidget:
        if isinstance(option.default, bool):
            box = QCheckBox()
            box.setChecked(option.default)
            box.toggled.connect(self.refresh)
            return box
        if isinstance(option.default, int):
            spin = QSpinBox(minimum=option.lowest, maximum=99, value=option.default)
            spin.valueChanged.connect(self.refresh)
            return spin
        events = QComboBox()
        events.addItems(
            ["the last", *(code for code in getattr(self._session.histories, "codes", ()) if code != "0")]
        )
        events.activated.connect(self.refresh)
        return events

    def _values(self) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for name, control in self.options.items():
            if isinstance(control, QComboBox):
                values[name] = control.currentText() if control.currentIndex() else ""
            else:
                values[name] = control.property("value" if isinstance(control, QSpinBox) else "checked")
        return values

    def _use(self, *, replace: bool) -> None:
        histories, names = self._session.histories, []

        def change(document: Document) -> Document:
            assert histories is not None
            document, name = with_template(
                document, self._template, histories, self._values(), replace=replace
            )
            names.append(name)
            return document

        if self._session.edit("Use a template", change):
            self.chosen.emit(names[0])
