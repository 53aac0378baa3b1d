import math

import numpy as np
import pytest
from helpers import histories, project

import gemaco
from gemaco import GemacoError, GemacoWarning

ROWS = ["11010", "10100", "01101", "10001"]


def test_an_impossible_history_is_named_with_its_line_and_occasion(tmp_path):
    (tmp_path / "d.inp").write_text("1100 5;\n/* comment */\n1001 3;\n")
    built = project(gemaco.read_data(tmp_path / "d.inp"), fix={"survival": {"t(2)": 0}})
    with pytest.raises(GemacoError, match=r"1001 \(d.inp, line 3\).*occasion 4"):
        built.likelihood()


def test_unselected_cells_that_the_data_need_are_named_as_a_phrase():
    with pytest.raises(GemacoError, match=r"(?s)survival.*a\(3 4\).*others"):
        project(histories(ROWS), survival="a(1, 2)").likelihood()


def test_unselected_cells_that_no_history_needs_pass_and_get_no_estimate():
    fit = project(histories(["00110", "00101", "00100", "00111"]), survival="t(3:4)").fit()
    assert list(fit.estimates.query("name == 'survival' and not complement")["label"]) == ["t(3 4)"]


def test_a_cell_whose_covariate_is_zero_counts_as_selected():
    built = project(histories(ROWS), survival="t*x(z)", settings={"covariates": {"z": [1, 0, 2, 0]}})
    assert math.isfinite(built.likelihood()([0.1, 0.2])[0])


def test_a_missing_covariate_is_an_error_only_where_it_is_needed():
    data = histories([*ROWS, "00001"], {"mass": [1, 2, 3, 4, np.nan], "wing": [1, np.nan, 3, 4, 5]})
    assert math.isfinite(project(data, survival="i + xind(mass)").likelihood()([0, 0.1, 0])[0])
    with pytest.raises(GemacoError, match=r'row 2 has no value for the covariate "wing"'):
        project(data, survival="i + xind(wing)").likelihood()


def test_histories_with_no_encounter_are_left_out_aloud():
    with pytest.warns(GemacoWarning, match="7 histories with no encounter"):
        likelihood = project(histories({"11": 1, "00": 7})).likelihood()
    assert likelihood([0, 0])[0] == pytest.approx(-2 * math.log(0.25))


def test_an_event_that_the_structure_lacks():
    with pytest.raises(GemacoError, match='row 2 has the event "7" on occasion 3'):
        project(histories(["1101", "1070"])).likelihood()


def test_a_row_of_dashes_must_be_out_of_reach():
    def structure(entry):
        return gemaco.Structure(
            states=["a", "b", "dead"],
            events=["0", "1"],
            initial=[gemaco.Step("entry", entry)],
            transition=[gemaco.Step("survival", "s - * / - - - / - - *")],
            event=[gemaco.Step("detection", "* p / * p / * -")],
        )

    assert math.isfinite(project(histories(ROWS), structure("* -")).likelihood()([0, 0])[0])
    with pytest.raises(GemacoError, match=r'"survival".*row 2'):
        project(histories(ROWS), structure("* p")).likelihood()


def test_the_wrong_number_of_coefficients():
    with pytest.raises(GemacoError, match="3 values given, but the model has 2 coefficients"):
        project(histories(ROWS)).likelihood()([0, 0, 0])
