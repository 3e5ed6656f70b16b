import io
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import mprk_service
from tests.helpers import EXAMPLES, assert_same_bits
from tests.processes import free_port, mprk, notices


def test_run_is_quiet_brief_and_repeatable(tmp_path):
    done = mprk("run", EXAMPLES / "flu.yaml", cwd=tmp_path)
    assert (done.returncode, notices(done)) == (0, "The result is in flu.nc\n")
    assert "28,143 runs" in done.stdout
    assert len(done.stdout.splitlines()) < 25
    assert mprk("run", "flu.nc", cwd=tmp_path).stdout == done.stdout
    assert_same_bits(*(xr.load_dataset(tmp_path / name) for name in ("flu.nc", "flu-again.nc")))


@pytest.mark.parametrize("stepping", [{"dt": "1e-6", "growth": "4"}, {"rtol": "1e-2"}])
def test_solve_prints_every_digit(stepping):
    options = [f"--{name}={value}" for name, value in stepping.items()]
    output = mprk("solve", "Robertson", "MPRK43I(1, 1/2)", *options).stdout
    expected = mprk_service.solve("robertson", "MPRK43I(1, 1/2)", **stepping)
    assert output.startswith("t,y1,y2,y3\n")
    table = np.loadtxt(io.StringIO(output), delimiter=",", skiprows=1)
    np.testing.assert_array_equal(table, np.column_stack([expected.t, expected]))


def test_solve_reads_a_file_and_reports_trouble(tmp_path):
    (tmp_path / "own.yaml").write_text(
        "species: {α: 1}\nflows:\n  α ->: α * (1 - t)\nt_span: [0, 2]", encoding="utf-8"
    )
    done = mprk("solve", "own.yaml", "MPE", "--steps", 4, cwd=tmp_path, PYTHONIOENCODING="cp1252")
    assert (done.returncode, done.stdout.splitlines()[:2]) == (1, ["t,α", "0.0,1.0"])
    assert "the rate of α -> turned negative" in done.stderr
    (tmp_path / "own.yaml").write_text("species: {a: 1}\nflows:\n  a ->: 2a\nt_span: [0, 2]")
    assert (
        "line 3: problem.flows.a ->"
        in mprk("solve", "own.yaml", "MPE", "--steps", 4, cwd=tmp_path).stderr
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "missing.yaml"], "cannot read 'missing.yaml'"),
        (["run", EXAMPLES / "paper.yaml", "-o", "no/such/folder.nc"], "output:"),
        (["run", EXAMPLES / "paper.yaml", "--workers", 0], "workers: must be at least 1"),
        (["run", EXAMPLES / "paper.yaml", "--scheduler", "tcp://"], "scheduler:"),
        (["solve", "linaer", "MPE", "--steps", 1], "problem: unknown library problem"),
        (["solve", "linear", "MPRK22(0)", "--steps", 1], "alpha >= 1/2"),
        (["solve", "linear", "MPE"], "Give one of steps, dt and rtol"),
        (["solve", "linear", "MPE", "--dt", "nan"], "dt: NaN"),
        (["rank", EXAMPLES / "paper.yaml"], "result: cannot open"),
        (["example", "papr"], "Did you mean 'paper'"),
    ],
)
def test_bad_input_exits_with_2(tmp_path, arguments, cause):
    done = mprk(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert cause in done.stderr
    assert "Traceback" not in done.stderr


def test_other_failures_exit_with_1(tmp_path):
    done = mprk(
        "submit", EXAMPLES / "paper.yaml", "--url", f"127.0.0.1:{free_port()}", cwd=tmp_path
    )
    assert (done.returncode, done.stderr.startswith("error: cannot reach")) == (1, True)


def test_reading_a_result(flu_file, tmp_path):
    ranked = mprk("rank", flu_file, "--family", "MPRK43II", "--top", 2, "--error", "1e-2").stdout
    assert "MPRK43II(0.375)" in ranked
    assert "MPRK43I(" not in ranked
    assert "cheapest" in ranked
    mprk(
        "plot",
        flu_file,
        "map",
        "--problem",
        "flu(beta=2)",
        "--steps",
        64,
        "-o",
        tmp_path / "map.svg",
    )
    assert "flu(beta=2); steps = 64" in (tmp_path / "map.svg").read_text()
    assert mprk("plot", flu_file, "map", "-o", tmp_path / "map.gif").returncode == 2


def test_the_catalogues():
    assert "MPRK43II(gamma)" in mprk("schemes").stdout
    assert "stratosphere" in mprk("problems").stdout
    assert mprk("example", "paper").stdout == (EXAMPLES / "paper.yaml").read_text()


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy"}),
        (["solve", "linear", "MPE", "--steps", "1"], {"scipy", "pandas", "dask"}),
    ],
)
def test_quick_commands_import_little(arguments, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "mprk_api", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.split("|")[-1].strip() for line in lines}
    assert "typer" in imported
    assert not unwanted & imported
