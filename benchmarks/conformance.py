"""Solve every SBML file under a folder, and compare with the right values.

    python -m benchmarks.conformance FOLDER [--results FILE] [--share 1/2] [--sample 50]

Those come from the SBML Test Suite's files beside the model, or a CSV file of its name, or else
libroadrunner. The run fails if a model is wrong without a warning, or crashes.
"""

import argparse
import json
import multiprocessing
import random
import re
import resource
import signal
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from pathlib import Path

import libsbml
import numpy as np

from benchmarks import sbml_peer
from mprk_service import InputError, solve
from mprk_service.limits import Limits
from mprk_service.reading.field import Field
from mprk_service.study.one_problem import read_one_problem
from tests.helpers import EXAMPLES

SCHEME, RTOL = "RODAS4mp", 1e-9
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
    """The values of what `solve` has no column for, such as the variable of an assignment rule."""
    if not names:
        return {}
    problem = {"sbml": path.read_text(encoding="utf-8"), "t_span": [0, times[-1]]}
    form, _ = read_one_problem(Field(problem, Limits(), "problem"))
    y = solve(form | {"report": names}, SCHEME, rtol=RTOL, times=times, check=False)
    return {name: y.sel(species=name).values for name in names}


def conversions(path, expected):
    """By column: the compartment whose size it is to be multiplied with, to the power 1 or -1."""
    document, found = libsbml.readSBMLFromFile(str(path)), {}
    for name in (*expected.amounts, *expected.concentrations):
        species = document.getModel().getSpecies(name)
        if species and not sbml_peer.is_in_point(species):
            power = (name in expected.amounts) - sbml_peer.means_amount(species)
            if power:
                found[name] = species.getCompartment(), power
    return found


def judge(path, expected, all_columns):
    """The verdict, and its cause."""
    times = expected.times if expected else np.linspace(0, sbml_peer.END, sbml_peer.POINTS)
    problem = {"sbml": str(path), "t_span": [0, times[-1]]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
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
    right, found = expected.values[columns], np.transpose([ours[name] for name in columns])
    gaps = (right - found).abs()
    # A right value that is not finite allows nothing else.
    same = (right == found) | (right.isna() & np.isnan(found))
    off = ~(same | (np.isfinite(right) & (gaps <= expected.allowed[columns])))
    if not off.any(axis=None):
        return ("agrees, but warned", warning) if warning else ("agrees", "")
    if warning:
        return "warned", warning
    shares = (gaps / expected.allowed[columns]).fillna(np.inf).where(off, 0).max()
    detail = f"{shares.idxmax()} is off by {shares.max():.2g} times what is allowed"
    if expected.doubt is not None:
        # Where the judge moves by more than is allowed, it cannot judge that species.
        sure = (expected.doubt[columns] <= expected.allowed[columns]).all()
        if not (off.any() & sure).any():
            return "not judged", f"libroadrunner does not converge: {detail}"
        if sbml_peer.has_instant_in_state(path):
            return "not judged", f"libroadrunner steps over an equality: {detail}"
    return "WRONG", detail


def safely(path, expected, all_columns):
    try:
        return judge(path, expected, all_columns)
    except InputError as error:
        return "refused", re.sub(r"^SBML line \d+[^:]*: ", "", error.faults[0].message)
    except Exception as error:
        traceback.print_exc()
        return "CRASHED", repr(error)


def verdict_on(path, cache, seconds):
    expected = sbml_peer.beside(path)
    all_columns = expected is not None
    if not expected:
        store = cache / f"{path.stem}.npz"
        if not store.exists():
            in_own_process(seconds, sbml_peer.solve_and_store, path, store)
        expected = sbml_peer.stored(store)
    start = children_seconds()
    result = in_own_process(seconds, safely, path, expected, all_columns)
    if isinstance(result, int):
        result = (
            ("out of time", "") if result == signal.SIGXCPU else ("CRASHED", f"signal {result}")
        )
    spent = children_seconds() - start
    return {"name": path.name, "seconds": spent, "verdict": result[0], "cause": result[1]}


def kind_of(cause):
    """Its first words, without names and numbers."""
    return re.sub(r"'[^']*'|-?\d[\d.,]*(e[-+]?\d+)?", "_", cause).split(". ")[0][:70]


def read_options():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cache", type=Path, help="a folder that keeps libroadrunner's answers")
    parser.add_argument("--results", type=Path, help="a file of verdicts, to add to and go on from")
    parser.add_argument("--seconds", type=int, default=60, help="of CPU time, for each model")
    parser.add_argument("--only", default="", help="a pattern for the files' names")
    parser.add_argument("--sample", type=int, help="so many of the files, always the same ones")
    parser.add_argument("--share", default="1/1", help="such as 1/2 and 2/2, for two processes")
    options = parser.parse_args()
    paths = [
        path
        for path in sorted(options.folder.rglob("*.xml"))
        if re.search(options.only, path.name) and "sedml" not in path.name
    ]
    if not paths:
        parser.error(f"{options.folder} holds no such .xml file")
    if options.sample:
        paths = sorted(random.Random(0).sample(paths, min(options.sample, len(paths))))
    return options, paths


def verdicts_in(results):
    """By the name of the model's file."""
    lines = results.read_text(encoding="utf-8").splitlines() if results.exists() else []
    return {row["name"]: row for row in map(json.loads, lines)}


def children_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def summarise(rows):
    for verdict, count in Counter(row["verdict"] for row in rows).most_common():
        print(f"\n{verdict}: {count} of {len(rows)} ({count / len(rows):.1%})")
        causes = (row["cause"] for row in rows if row["verdict"] == verdict and row["cause"])
        for cause, n in Counter(map(kind_of, causes)).most_common():
            print(f"  {n:4}  {cause}")
    print(f"\n{sum(row['seconds'] for row in rows):.0f} s of CPU time, without libroadrunner's")


def main():
    options, paths = read_options()
    share, shares = map(int, options.share.split("/"))
    solve(EXAMPLES / "cell.xml", SCHEME, rtol=RTOL, t_end=1)  # imports all, once for every model
    with tempfile.TemporaryDirectory() as scratch:
        cache, results = options.cache or Path(scratch), options.results or Path(scratch, "results")
        cache.mkdir(parents=True, exist_ok=True)
        done = verdicts_in(results)
        for path in paths[share - 1 :: shares]:
            if path.name not in done:
                row = verdict_on(path, cache, options.seconds)
                print("{name}\t{seconds:.1f} s\t{verdict}\t{cause}".format_map(row), flush=True)
                with results.open("a", encoding="utf-8") as file:
                    file.write(json.dumps(row) + "\n")
        done = verdicts_in(results)
    rows = [done[path.name] for path in paths if path.name in done]
    summarise(rows)
    return any(row["verdict"] in FAILURES for row in rows)


if __name__ == "__main__":
    sys.exit(main())
