import pytest

from attitude_estimation.reporting.output import output_folder
from attitude_estimation.support.errors import InputError


def publish(out, inputs=(), error=None, **files):
    with output_folder(out, inputs=inputs, names=files) as folder:
        for name, text in files.items():
            (folder / name).write_text(text)
        if error:
            raise error


def contents(out):
    return {p.name: p.read_text() for p in out.iterdir() if p.name != ".written.json"}


def test_new_results_replace_the_old_and_spare_the_users_files(tmp_path):
    publish(tmp_path, report="old", ukf="old")
    (tmp_path / "notes").write_text("mine")
    publish(tmp_path, report="new", mekf="new")
    assert contents(tmp_path) == {"report": "new", "mekf": "new", "notes": "mine"}


@pytest.mark.parametrize("error", [KeyboardInterrupt, InputError])
def test_a_run_that_stops_changes_nothing(tmp_path, error):
    publish(tmp_path / "out", report="old")
    for out in (tmp_path / "out", tmp_path / "new" / "deep"):
        with pytest.raises(error):
            publish(out, error=error, report="half")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert contents(tmp_path / "out") == {"report": "old"}


def test_an_edited_result_is_kept(tmp_path):
    publish(tmp_path, tuned="old")
    (tmp_path / "tuned").write_text("edited")
    publish(tmp_path, tuned="new")
    assert contents(tmp_path) == {"tuned": "new", "tuned.bak": "edited"}


def test_an_input_is_neither_removed_nor_replaced(tmp_path):
    publish(tmp_path, tuned="settings", report="old")
    publish(tmp_path, [tmp_path / "tuned"], report="new")
    with pytest.raises(InputError, match="would replace an input"):
        publish(tmp_path, [tmp_path / "tuned"], tuned="other")
    assert contents(tmp_path) == {"tuned": "settings", "report": "new"}


@pytest.mark.parametrize("out", ["file", "file/below"])
def test_a_file_in_the_way_is_named(tmp_path, out):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="choose another"):
        publish(tmp_path / out, report="new")
    assert contents(tmp_path) == {"file": "mine"}
