import json
import subprocess
import sys
from pathlib import Path

import pytest

from ebusdata.errors import InputError
from ebusdata.output import adding_to, claim


def do(folder, job, files=None, **options):
    """Returns whether the job had to be done."""
    with claim(folder, job, **options) as output:
        if not output.finished:
            with output.publishing() as staging:
                for name in files or ("summary.json", "table.csv"):
                    (staging / name).write_text(job)
        return not output.finished


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


def test_the_same_job_is_not_done_twice(tmp_path):
    assert [do(tmp_path, "a"), do(tmp_path, "a")] == [True, False]


def test_a_job_whose_files_have_gone_is_done_again(tmp_path):
    do(tmp_path, "a")
    (tmp_path / "table.csv").unlink()
    assert do(tmp_path, "a")
    assert contents(tmp_path) == {"summary.json": "a", "table.csv": "a"}


def test_another_jobs_results_are_replaced_only_when_asked(tmp_path):
    do(tmp_path, "a")
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="different job"):
        do(tmp_path, "b")
    assert contents(tmp_path)["table.csv"] == "a"

    do(tmp_path, "b", ["summary.json"], overwrite=True)
    assert contents(tmp_path) == {"summary.json": "b", "notes.txt": "mine"}


def test_figures_of_the_old_results_go_with_them(tmp_path):
    do(tmp_path, "a")
    with adding_to(tmp_path):
        (tmp_path / "map.png").write_text("of a")
    assert not do(tmp_path, "a")
    do(tmp_path, "b", overwrite=True)
    assert "map.png" not in contents(tmp_path)


def test_a_strangers_folder_is_left_untouched(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(InputError, match="did not write"):
        do(tmp_path, "a")
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]
    with pytest.raises(InputError, match="is a file"):
        do(tmp_path / "thesis.tex", "a", overwrite=True)


def test_edited_results_are_not_overwritten(tmp_path):
    do(tmp_path, "a")
    (tmp_path / "table.csv").write_text("edited")
    with pytest.raises(InputError, match="has been changed"):
        do(tmp_path, "a")


def test_an_interrupted_job_keeps_its_folder(tmp_path):
    with pytest.raises(KeyboardInterrupt), claim(tmp_path, "a"):
        raise KeyboardInterrupt
    with pytest.raises(InputError, match="unfinished"):
        do(tmp_path, "b")
    assert do(tmp_path, "a")


def test_a_job_that_failed_leaves_nothing_in_the_way(tmp_path):
    with pytest.raises(ZeroDivisionError), claim(tmp_path / "out", "a"):
        raise ZeroDivisionError
    assert not (tmp_path / "out").exists()


def test_a_full_disk_leaves_earlier_results_whole(tmp_path):
    do(tmp_path, "a")
    full = pytest.raises(OSError, match="No space")
    with full, claim(tmp_path, "b", overwrite=True) as output, output.publishing() as staging:
        (staging / "table.csv").write_text("half of b")
        raise OSError(28, "No space left on device")
    assert contents(tmp_path) == {"summary.json": "a", "table.csv": "a"}
    assert not do(tmp_path, "a")


def test_two_processes_cannot_write_one_folder(tmp_path):
    code = "import sys; from ebusdata.output import claim; claim(sys.argv[1], 'a', True).__enter__()"
    with claim(tmp_path, "a"):
        other = subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, text=True)
    assert "Another process is writing" in other.stderr


def test_a_forged_record_deletes_nothing_outside_the_folder(tmp_path):
    (tmp_path / "precious.txt").write_text("mine")
    do(tmp_path / "out", "a")
    forged = {"job": "a", "files": {"../precious.txt": "", str(tmp_path / "precious.txt"): ""}}
    (tmp_path / "out/.ebusplan/finished.json").write_text(json.dumps(forged))
    do(tmp_path / "out", "b", overwrite=True)
    assert (tmp_path / "precious.txt").exists()


def test_a_folder_in_the_way_stops_the_swap_before_anything_goes(tmp_path):
    do(tmp_path, "a")
    (tmp_path / "new.csv").mkdir()
    with pytest.raises(InputError, match="in the way"):
        do(tmp_path, "b", ["summary.json", "new.csv"], overwrite=True)
    assert contents(tmp_path) == {"summary.json": "a", "table.csv": "a"}


@pytest.mark.parametrize("moves", range(4))
@pytest.mark.parametrize("job", ["b", "c"])
def test_a_swap_cut_short_leaves_no_mixture(tmp_path, monkeypatch, moves, job):
    do(tmp_path, "a")
    replace, allowed = Path.replace, iter(range(moves + 2))  # two records are written first

    def replace_until_stopped(path, target):
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        return replace(path, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", replace_until_stopped)
        do(tmp_path, "b", ["summary.json", "b1.csv", "b2.csv"], overwrite=True)
    assert "summary.json" not in contents(tmp_path) or len(contents(tmp_path)) == 3

    do(tmp_path, job, overwrite=job != "b")
    assert contents(tmp_path) == {"summary.json": job, "table.csv": job}


@pytest.mark.parametrize(
    ("name", "content", "damaged"),
    [
        ("table.csv", b"", True),
        ("table.csv", b"a,b,c\n1,2,3\n4,", True),
        ("table.csv", b"a,b,c\n" + bytes(100), True),
        ("summary.json", b'{"a": 1, "b', True),
        ("surrogate.npz", b"PK\n", True),
        ("table.csv", b"a,b,c\n1,2,3", False),
        ("table.csv", "a,b,c\n1,2,3\n".encode("utf-16"), False),
        ("summary.json", b'{"a": 1}', False),
        ("summary.json", b'{"a": 1,}\n', False),
    ],
)
def test_damage_is_mended_and_an_edit_is_not(tmp_path, name, content, damaged):
    do(tmp_path, "a", [name])
    (tmp_path / name).write_bytes(content)
    with pytest.warns(match="damaged") if damaged else pytest.raises(InputError, match="has been changed"):
        do(tmp_path, "a", [name])
    assert (tmp_path / name).read_bytes() == (b"a" if damaged else content)
    assert not damaged or (tmp_path / ".ebusplan/damaged" / name).read_bytes() == content
