import io
import sys

import pytest

import ebusplan
from ebusplan.cli import main
from milp import ConsistencyError


class Terminal(io.BytesIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(("device", "expected"), [(io.BytesIO, "Б1é".encode()), (Terminal, b"\\u04111\xe9")])
def test_a_western_console_takes_any_name(monkeypatch, tmp_path, device, expected):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := device(), "cp1252", write_through=True))
    with pytest.raises(SystemExit) as leaving:
        main(["example", "tiny", "Б1é"])
    assert leaving.value.code == 0 and expected in written.getvalue()


def test_a_failed_check_of_our_own_is_one_message(command, monkeypatch):
    def contradict(*_, **__):
        raise ConsistencyError("the solver gave a plan that breaks a rule")

    monkeypatch.setattr(ebusplan, "site", contradict, raising=False)
    done = command("site", "demand", "--out", "run")
    assert done.code == 3 and "breaks a rule: this is a defect in ebusplan" in done.err
