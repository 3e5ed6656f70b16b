"""LaTeX tables, and figures of a given size."""

import re
from xml.etree import ElementTree

import pytest
import xarray as xr

import mprk_service as mprk
from mprk_service.presentation.latex import escaped
from tests.api.test_answer_commands import command
from tests.helpers import compute_file

POINTS_IN_A_CM = 72 / 2.54


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    problem = {"name": "A_b 50% & co", "species": {"A": 1, "B": 0}, "flows": {"A -> B": "A^2"}}
    schemes = ["MPE", "MPRK43I(1/2, 2/3)", {"family": "MPRK22", "alpha": [0.1, 1, 2, 3]}]
    study = {"problems": [problem | {"t_span": [0, 1]}, "linear"], "schemes": schemes}
    return compute_file(study | {"steps": [64, 32]}, tmp_path_factory.mktemp("paper") / "r.nc")


def test_the_table_holds_the_errors_and_orders(result, tmp_path):
    command("convert", result, tmp_path / "t.tex")
    text = (tmp_path / "t.tex").read_text(encoding="ascii")
    assert r"on A\_b 50\% \& co." in text
    assert "{MPRK43I(0.5, 2/3)}" in text
    assert "MPRK22(0.1)" not in text  # infeasible
    tables = re.findall(r"\\begin{tabular}{(\w+)}(.*?)\\end{tabular}", text, re.DOTALL)
    assert [columns for columns, _ in tables] == ["rlrlrlr", "rlrlr"] * 2
    coarse, fine = (line.split(" & ") for line in tables[2][1].splitlines() if line[:1] == "$")
    assert (coarse[0], coarse[2], len(fine)) == ("$32$", "--", 7)
    run = xr.load_dataset(result).sel(problem="linear", scheme="MPE", steps=64)
    error = float(re.sub(r"\$(.*) \\times 10\^{(.*)}\$", r"\1e\2", fine[1]))
    assert error == pytest.approx(run.error.item(), rel=5e-3)
    assert fine[2] == f"${run.observed_order.item():.2f}$"


def test_text_never_becomes_a_command():
    assert escaped(r"\input{x}$^") == r"\textbackslash{}input\{x\}\$\textasciicircum{}"
    assert escaped("λ=é, Ω₂\n中") == r"$\lambda$=\'{e}, $\Omega$2 (U+4E2D)"


def test_too_many_tables_are_refused(flu_file, tmp_path):
    with pytest.raises(mprk.InputError, match="Select some problems or schemes"):
        command("convert", flu_file, tmp_path / "t.tex")


@pytest.mark.parametrize("kind", ["convergence", "map", "trajectory"])
@pytest.mark.parametrize("cm", [8.5, 17])
def test_a_figure_has_its_measure(result, tmp_path, kind, cm):
    options = ["--width", f"{cm}cm", "--font-size", 8, "--title", "Mine & <yours>"]
    for ending in ("svg", "pdf", "png"):
        command("plot", result, kind, "-o", tmp_path / f"f.{ending}", *options)
    svg, width = ElementTree.parse(tmp_path / "f.svg").getroot(), cm * POINTS_IN_A_CM
    assert float(svg.get("width").removesuffix("pt")) == pytest.approx(width, abs=1e-3)
    pixels = float(svg.get("viewBox").split()[2])
    (font,) = {node.get("font-size") for node in svg.iter() if node.get("font-size")}
    assert float(font.removesuffix("px")) * width / pixels == pytest.approx(8, rel=1e-4)
    assert pixels - 4 < float(svg.find("{*}rect").get("width")) <= pixels  # the drawing fills it
    assert "Mine & <yours>" in svg.itertext()
    box = re.search(rb"/MediaBox \[0 0 ([\d.]+)", (tmp_path / "f.pdf").read_bytes())
    assert float(box[1]) == pytest.approx(width, abs=0.01)
    png = (tmp_path / "f.png").read_bytes()
    in_a_metre = int.from_bytes(png[png.index(b"pHYs") + 4 :][:4])
    assert 100 * int.from_bytes(png[16:20]) / in_a_metre == pytest.approx(cm, abs=0.02)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--width", "8.5"], "width: must be a length"),
        (["--width", "2cm"], "width: is too narrow"),
        (["--width", "9000cm"], "too wide"),
        (["--font-size", "nan"], "font-size: must be 4 to 40"),
    ],
)
def test_a_measure_that_cannot_be_met_is_refused(result, tmp_path, options, cause):
    with pytest.raises(mprk.InputError, match=cause):
        command("plot", result, "convergence", "-o", tmp_path / "f.pdf", *options)
