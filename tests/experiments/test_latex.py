"""Tables that pdfLaTeX compiles, with no package and with nothing off the page."""

import random
import shutil
import subprocess

import pandas as pd
import pytest

from experiments import typesetting
from experiments.metrics import METRICS
from experiments.studies.result import HEADINGS


def latex(rows, caption):
    return typesetting.latex(pd.DataFrame(rows[1:], columns=rows[0]), caption)


LABELS = [metric.heading for metric in METRICS.values()]
NAMES = [
    "江阴",
    "Москва",
    "Łódź, Gdańsk & Dąbrowa",
    "İzmir",
    "Hà Nội",
    "القاهرة",
    "🚌\x00\u200b",
    "þ«ß»€ #_^~\\",
]


def tables():
    draw = random.Random(0)

    def table(labels, headings, cell):
        return [["Measure", *headings], *([label, *(cell() for _ in headings)] for label in labels)]

    def spread():
        return f"{10 ** draw.uniform(0, 9):,.2f} ± {10 ** draw.uniform(0, 6):,.2f}"

    yield table(LABELS, ["fixed", "iterative", "damped", "surrogate", "black-box"], spread), "Five methods."
    yield table(LABELS, HEADINGS.values(), lambda: "12,345,678 (+10.25%)"), "The paper's table. " * 20
    many = [f"an_indicator_with_a_long_name_of_its_own_{k}" for k in range(60)]
    yield table([*many, "W" * 80], ["fixed"], spread), "W" * 100
    for name in NAMES:
        yield table([name], ["fixed"], spread), f"Methods compared on {name}."
    yield table(["a"], ["fixed"], spread), " ".join(map(chr, range(0x20, 0x250)))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex, as in Debian's texlive-latex-base")
@pytest.mark.parametrize("size", ["10pt", "11pt", "12pt"])
def test_tables_compile_and_fit_the_page(tmp_path, size):
    body = "\\clearpage\n".join(latex(*each) for each in tables())
    paper = f"\\documentclass[{size}]{{article}}\n\\begin{{document}}\n{body}\\end{{document}}\n"
    (tmp_path / "paper.tex").write_text(paper, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    faults = [
        line for line in done.stdout.splitlines() if line.startswith(("!", "Overfull")) or "large" in line
    ]
    assert (done.returncode, faults) == (0, [])


def test_a_table_in_parts_loses_no_cell():
    rows = [[f"r{row}c{column}x" for column in range(12)] for row in range(100)]
    text = latex(rows, "Large.")
    assert text.count(r"\begin{table}") > 2
    assert all(text.count(cell) == 1 for row in rows[1:] for cell in row[1:])


def test_accents_stay_and_other_scripts_are_respelt_with_a_note():
    note, _, rest = latex([["a", "b"], ["c", "1"]], "São Paulo, 江阴").partition("\n")
    assert note.startswith("%") and "江阴" in note
    assert "São Paulo, JiangYin" in rest


def test_five_methods_stay_side_by_side():
    rows = [["Measure", "fixed", "iterative", "damped", "surrogate", "black-box"]]
    assert latex([*rows, ["Cost", *["101,234.5 ± 1,234.5"] * 5]], "Five.").count(r"\begin{table}") == 1
