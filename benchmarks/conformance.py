"""Solve every SBML file under a folder, and compare with the right values.

    python -m benchmarks.conformance FOLDER

Those come from the SBML Test Suite's files beside the model, or a CSV file of its name, or else
libroadrunner. The run fails if a model is wrong without a warning, or crashes.
"""

import argparse
import multiprocessing
import re
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import libsbml
import numpy as np

from benchmarks import sbml_peer
from mprk_service import InputError, solve
from mprk_service.frontend.formats.sbml import translate
from mprk_service.limits import Limits
from mprk_service.reading.field import Field
from tests.helpers import EXAMPLES

SCHEME, RTOL = "RODAS4mp", 1e-9
SIGNS = {"plus": "", "minus": "-"}
FAILURES = ("WRONG", "CRASHED")


def in_own_process(seconds, work, *arguments):
    """The result, or the signal that ended it. It has so many seconds of CPU time."""

    def run():
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds + 1))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        sender.send(work(*arguments))

    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=run)
    process.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        process.join()
        return -process.exitcode
    finally:
        process.join()


def reported(path, names, times):
    """The values of what is no species of ours, such as the variable of an assignment rule.

    A second run has two more species for each, into which events copy its two signs.
    """
    if not names:
        return {}
    form = translate(Field(path.read_text(encoding="utf-8"), Limits(), "sbml"))
    copies = {f"{side}__{n}": f"max({sign}{n}, 0)" for n in names for side, sign in SIGNS.items()}
    for key in ("species", "equations"):
        form[key] = form.get(key, {}) | dict.fromkeys(copies, 0)
    form["events"] = [*form.get("events", []), {"at": times, "set": copies}]
    y = solve(form, SCHEME, rtol=RTOL, times=times, t_end=times[-1], check=False).to_pandas()
    return {name: (y[f"plus__{name}"] - y[f"minus__{name}"]).to_numpy() for name in names}


def conversions(path, expected):
    """By column: the compartment whose size it is to be multiplied with, to the power 1 or -1."""
    document, found = libsbml.readSBMLFromFile(str(path)), {}
    for name in (*expected.amounts, *expected.concentrations):
        if species := document.getModel().getSpecies(name):
            compartment = document.getModel().getCompartment(species.getCompartment())
            is_point = compartment.getSpatialDimensionsAsDouble() == 0
            is_amount = species.getHasOnlySubstanceUnits() or is_point
            if power := (name in expected.amounts) - is_amount:
                found[name] = compartment.getId(), power
    return found


def judge(path, expected, all_columns):
    """The verdict, and its cause."""
    times = expected.times if expected else np.linspace(0, sbml_peer.END, sbml_peer.POINTS)
    problem = {"sbml": str(path), "t_span": [0, times[-1]]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        y = solve(problem, SCHEME, rtol=RTOL, times=times)
    warning = str(caught[0].message).partition(": ")[2] if caught else ""
    if not expected or not np.isin(times, y.t).all():
        return ("warned", warning) if warning else ("WRONG" if expected else "not judged", "")
    ours = dict(zip(y.species.values, y.sel(t=times).values.T, strict=True))
    sizes = conversions(path, expected) if all_columns else {}
    others = {*expected.values, *(size for size, _ in sizes.values())} if all_columns else set()
    ours |= reported(path, sorted(others - set(ours)), times)
    for name, (size, power) in sizes.items():
        ours[name] = ours[name] * ours[size] ** power
    columns = [name for name in expected.values if name in ours]
    gaps = (expected.values[columns] - np.transpose([ours[name] for name in columns])).abs()
    off = ~(gaps <= expected.allowed[columns])
    if not off.any(axis=None):
        return ("agrees, but warned", warning) if warning else ("agrees", "")
    if warning:
        return "warned", warning
    shares = (gaps / expected.allowed[columns]).fillna(0).max()
    detail = f"{shares.idxmax()} is off by {shares.max():.2g} times what is allowed"
    if expected.doubt is not None:
        # Where the judge moves by more than is allowed, it cannot judge that species.
        sure = (expected.doubt[columns] <= expected.allowed[columns]).all()
        if not (off.any() & sure).any():
            return "not judged", f"libroadrunner does not converge: {detail}"
    return "WRONG", detail


def safely(path, expected, all_columns):
    try:
        return judge(path, expected, all_columns)
    except InputError as error:
        return "refused", re.sub(r"^SBML line \d+[^:]*: ", "", error.faults[0].message)
    except Exception:
        return "CRASHED", traceback.format_exc()


def verdict_on(path, cache, seconds):
    expected = sbml_peer.beside(path)
    all_columns = expected is not None
    if not expected:
        store = cache / f"{path.stem}.npz"
        if not store.exists():
            in_own_process(seconds, sbml_peer.solve_and_store, path, store)
        expected = sbml_peer.stored(store)
    result = in_own_process(seconds, safely, path, expected, all_columns)
    if result == signal.SIGXCPU:
        return "out of time", ""
    return ("CRASHED", f"signal {result}") if isinstance(result, int) else result


def kind_of(cause):
    """Its first words, without names and numbers."""
    return re.sub(r"'[^']*'|-?\d[\d.,]*(e[-+]?\d+)?", "_", cause).split(". ")[0][:70]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cache", type=Path, help="a folder that keeps libroadrunner's answers")
    parser.add_argument("--seconds", type=int, default=120, help="of CPU time, for each model")
    parser.add_argument("--only", default="", help="a pattern for the files' names")
    options = parser.parse_args()
    paths = [
        path
        for path in sorted(options.folder.rglob("*.xml"))
        if re.search(options.only, path.name) and "sedml" not in path.name
    ]
    if not paths:
        parser.error(f"{options.folder} holds no such .xml file")
    solve(EXAMPLES / "cell.xml", SCHEME, rtol=RTOL, t_end=1)  # imports all, once for every model

    score, causes = Counter(), Counter()
    with tempfile.TemporaryDirectory() as scratch:
        cache = options.cache or Path(scratch)
        cache.mkdir(parents=True, exist_ok=True)
        for path in paths:
            start = time.perf_counter()
            verdict, cause = verdict_on(path, cache, options.seconds)
            print(
                f"{path.name}\t{time.perf_counter() - start:.1f} s\t{verdict}\t{cause}", flush=True
            )
            score[verdict] += 1
            causes[verdict, kind_of(cause)] += bool(cause)
    for verdict, count in score.most_common():
        print(f"\n{verdict}: {count} of {len(paths)} ({count / len(paths):.1%})")
        for (of, cause), n in causes.most_common():
            if of == verdict and n:
                print(f"  {n:4}  {cause}")
    return any(score[verdict] for verdict in FAILURES)


if __name__ == "__main__":
    sys.exit(main())
