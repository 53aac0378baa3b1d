from gemaco.editing.workspace import Workspace


def test_undo_still_finds_the_data_after_the_project_has_moved_twice(dipper, tmp_path):
    workspace = Workspace.open(tmp_path / "home", dipper)
    workspace.edit("Change", workspace.document.with_value(("c_hat",), 2))
    for folder in (tmp_path / "a", tmp_path / "a" / "b"):
        folder.mkdir()
        workspace.save(folder / "moved.toml")
    assert not workspace.modified
    workspace.undo()
    assert "c_hat" not in workspace.document.values
    assert workspace.document.values["data"]["file"] == "../../dipper.inp"
