"""The commands and their options."""

import io
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from gemaco.errors import GemacoError, GemacoWarning, ModelError, ProjectError, suggest, warn, within
from gemaco.version import VERSION

app = typer.Typer(
    help="Multievent capture-recapture models. Start with: gemaco example dipper",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ProjectPath = Annotated[Path, typer.Argument(metavar="PROJECT", help="The project's .toml file.")]
ModelName = Annotated[str | None, typer.Option(metavar="NAME", help="Needed if there are several models.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the tables.")]


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Starting BLAS threads costs time, and the fits do not use them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with warnings.catch_warnings():
        warnings.simplefilter("always", GemacoWarning)
        warnings.showwarning = _Warner()
        try:
            app(prog_name="gemaco")
        except GemacoError as error:
            _complain(f"Error: {error}")
            sys.exit(2)
        except MemoryError:
            _complain("Error: there is not enough memory.\nTry a model with fewer age classes or effects.")
            sys.exit(2)


def _complain(message: str) -> None:
    from gemaco.cli.output import printable

    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


class _Warner:
    def __init__(self) -> None:
        self.said: set[str] = set()

    def __call__(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in self.said:
            self.said.add(str(message))
            _complain(f"Warning: {message}")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gemaco {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """The option acts through its own callback."""


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(help="Leave it out to list the examples.")] = None,
    folder: Annotated[Path | None, typer.Argument(help="By default, a folder of the same name.")] = None,
) -> None:
    """Copy an example project into a folder."""
    from gemaco.cli.output import show
    from gemaco.project.examples import copy_example, example_titles
    from gemaco.report.table import Table

    if name is None:
        note = "Copy one with: gemaco example NAME [FOLDER]"
        show([Table("Examples, all on simulated data", [], "ll", list(example_titles().items()), [note])])
        return
    projects = copy_example(name, folder or Path(name))
    print(f"Copied to {projects[0].parent}. The data are simulated. Now try:")
    for project in projects:
        print(f'  gemaco fit "{project}"' if " " in str(project) else f"  gemaco fit {project}")


@app.command()
def gui(
    file: Annotated[Path | None, typer.Argument(help="A project or a data file to open.")] = None,
) -> None:
    """Open the desktop program."""
    from gemaco_gui.launch import run

    raise typer.Exit(run(file))


@app.command()
def new(
    template: Annotated[str | None, typer.Argument(help="Leave it out to list the templates.")] = None,
    data: Annotated[Path | None, typer.Option(metavar="FILE", help="The encounter histories.")] = None,
    output: Annotated[Path | None, typer.Option(metavar="PROJECT", help="The .toml file to write.")] = None,
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="An option of the template. May be repeated."),
    ] = None,
    groups: Annotated[str | None, typer.Option(metavar="A,B,...", help="Names of the count columns.")] = None,
    group_by: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="Columns that make the groups.")
    ] = None,
) -> None:
    """Write a project from a template, with some first models."""
    from gemaco.cli.creating import list_templates, write_project

    if template is None:
        list_templates()
    elif data is None:
        raise ProjectError("a template takes its sizes from the data", "Name the file with --data FILE.")
    else:
        lists = {"groups": groups, "group_by": group_by}
        reading = {key: [name.strip() for name in text.split(",")] for key, text in lists.items() if text}
        write_project(template, data, output or Path(data.with_suffix(".toml").name), option or [], reading)


@app.command()
def data(
    file: Annotated[Path, typer.Argument(help="A data file, or a project, which adds its [data] options.")],
    m_array: Annotated[bool, typer.Option("--m-array", help="Also show each group's m-array.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show how a data file is read."""
    from gemaco.cli.output import show
    from gemaco.data.reading import read_data
    from gemaco.project.file import read_project
    from gemaco.report.data import data_record, data_tables, m_array_table
    from gemaco.report.json import strict_json

    if file.suffix.lower() == ".toml":
        project = read_project(file)
        histories = read_data(project.data_path, **project.data_options)
    else:
        histories = read_data(file)
    if as_json:
        print(strict_json(data_record(histories, m_array=m_array)))
    else:
        show(
            [
                *data_tables(histories),
                *(m_array_table(histories, k) for k in range(len(histories.groups) * m_array)),
            ]
        )


@app.command()
def design(project: ProjectPath, model: ModelName = None, as_json: AsJson = False) -> None:
    """Show a model's columns, and which cells share a parameter."""
    from gemaco.cli.output import show
    from gemaco.project.project import load
    from gemaco.report.design import design_record, design_tables
    from gemaco.report.json import strict_json

    built = load(project)._design(model, every_cell=as_json)
    if as_json:
        print(strict_json(design_record(built)))
    else:
        show(design_tables(built))


@app.command()
def evaluate(
    project: ProjectPath,
    model: ModelName = None,
    at: Annotated[
        str | None, typer.Option(metavar="B1,B2,...", help="Coefficients; by default, the model's start.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Compute the deviance and its gradient at given coefficients."""
    import math

    from gemaco.cli.output import show
    from gemaco.inference.starts import given_start
    from gemaco.project.project import load
    from gemaco.report.fits import gradient_table
    from gemaco.report.json import strict_json

    likelihood = load(project).likelihood(model)
    if at is not None:
        values = [_coefficient(k, text) for k, text in enumerate(at.split(","), 1)] if at.strip() else []
    elif (start := given_start(likelihood._program)) is not None:
        values = start.tolist()
    else:
        values = [0.0] * len(likelihood.labels)
        warn('There is no --at and no "start", so every coefficient is 0.')
    with within("--at"):
        deviance, gradient = likelihood(values)
    if math.isinf(deviance):
        warn("At these coefficients a history's probability is too small to compute.")
    if as_json:
        print(strict_json({"deviance": deviance, "gradient": gradient.tolist(), "coefficients": values}))
    else:
        show([gradient_table(likelihood.labels, values, deviance, gradient.tolist())])


def _coefficient(number: int, text: str) -> float:
    try:
        if abs(value := float(text)) < float("inf"):
            return value
    except ValueError:
        pass
    raise ModelError(f'value {number} of --at is "{text}"', "Give numbers with commas between: --at=0.2,-1.5")


@app.command()
def fit(
    project: ProjectPath,
    model: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Fit only this model. May be repeated.")
    ] = None,
    starts: Annotated[
        int | None, typer.Option(metavar="N", help="Starts for each model; by default, as many as it needs.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="S", help="Seed of the random starts; 1 by default.")
    ] = None,
    jobs: Annotated[int | None, typer.Option(metavar="N", help="Cores to use; all by default.")] = None,
    no_save: Annotated[bool, typer.Option("--no-save", help="Neither read nor write stored fits.")] = False,
    as_json: AsJson = False,
) -> None:
    """Fit the models, rank them, and show the estimates."""
    from gemaco.cli.fitting import fit_and_show
    from gemaco.project.project import load
    from gemaco.project.run import Run

    loaded = load(project)
    run = Run(starts, seed, jobs, None if no_save else loaded._store())
    if not fit_and_show(loaded, model, run, as_json=as_json):
        raise typer.Exit(130)


@app.command()
def shortcut(
    name: Annotated[str, typer.Argument(help='The keyword to spell out: "trueage".')],
    project: Annotated[Path | None, typer.Argument(help="A project whose data have ages at marking.")] = None,
    ages: Annotated[
        str | None, typer.Option(metavar="A1,A2,...", help="Without a project: each group's age at marking.")
    ] = None,
    occasions: Annotated[int | None, typer.Option(metavar="K", help="Without a project: how many.")] = None,
    as_json: AsJson = False,
) -> None:
    """Spell out true age in plain GEMACO, for use in E-SURGE."""
    from gemaco import limits
    from gemaco.model.factors import group_ages, true_age_shortcut
    from gemaco.project.project import load
    from gemaco.report.json import strict_json

    if name.lower() != "trueage":
        raise ProjectError(f'there is no shortcut for "{name}"', suggest(name, ["trueage"]))
    listed = (ages or "").replace(",", " ").split()
    if project is not None and ages is None and occasions is None:
        histories = load(project).data
        sentence, columns = true_age_shortcut(group_ages(histories), histories.occasions)
    elif (
        project is None
        and listed
        and all(map(str.isdecimal, listed))
        and 2 <= (occasions or 0) <= limits.OCCASIONS
    ):
        sentence, columns = true_age_shortcut([int(age) for age in listed], occasions or 0)
    else:
        raise ProjectError(
            "give either a project, or the ages at marking and the number of occasions",
            "For example: gemaco shortcut trueage --ages 1,2,3 --occasions 10",
        )
    print(strict_json({"sentence": sentence, "ages": columns}) if as_json else sentence)
    if columns != list(range(1, len(columns) + 1)):
        stand_for = ", ".join(map(str, columns))
        message = f"A list on this shortcut counts its columns from 1. They are the ages {stand_for}."
        warn(message)
