"""Studies that are short to write, and long or large to read, to verify or to draw."""

import numpy as np

SMALL = {"problems": "linear", "schemes": "MPE", "steps": 8}
_DECAY = {"name": "decay", "species": {"A": 1, "B": 0}, "flows": {"A -> B": "k * A"}}
_DECAY |= {"parameters": {"k": 1}, "t_span": [0, 1]}


def chain(species, forcing="1"):
    return {
        "name": "chain",
        "species": {f"S{i}": 1 for i in range(species)},
        "flows": {f"S{i} -> S{i + 1}": f"{1 + i % 7} * S{i}" for i in range(species - 1)}
        | {"-> S0": forcing, f"S{species - 1} ->": f"S{species - 1}"},
        "t_span": [0, 1e5],
    }


def forced_chain(*, reference):
    return SMALL | {"problems": [chain(300, "1 + sin(t)")], "steps": 1000, "reference": reference}


def sampled(**more):
    """A million variants of a small problem."""
    drawn = {"parameters": {"k": {"uniform": [0.1, 1]}}, "samples": 10**6}
    return SMALL | {"problems": [_DECAY | drawn | more]}


def many_outputs():
    return sampled(outputs={f"o{i}": f"at(A, k * {(i + 1) / 200})" for i in range(200)})


def long_family(number, stages=32):
    """Substeps of Heun's method, of lengths that differ from family to family."""
    lines, last, count = {}, "y", stages // 2
    lengths = np.random.default_rng(number).uniform(1, 2, count)
    for i, h in enumerate((lengths / lengths.sum()).tolist()):
        done = "new" if i == count - 1 else f"z{i}"
        lines[f"u{i}"] = f"stage({last}, a * {h} * R({last}), {last})"
        weights = f"(1 - 1 / (2 * a)) * {h} * R({last}) + {h} / (2 * a) * R(u{i})"
        lines[done] = f"stage({last}, {weights}, blend({last}, u{i}, 1 / a))"
        last = done
    return {"name": f"Long{number}", "parameters": {"a": 1}, "stages": lines}


def long_families(count):
    return SMALL | {"schemes": [long_family(number) for number in range(count)]}


def densely_coupled(species=400, groups=3):
    """Each rate depends on the sum of a group of species, so the Jacobian has full blocks."""
    names = [f"S{i}" for i in range(species)]
    ring = enumerate(zip(names, [*names[groups:], *names[:groups]], strict=True))
    problem = {
        "name": "dense",
        "species": dict.fromkeys(names, 1),
        "definitions": {f"sum{k}": " + ".join(names[k::groups]) for k in range(groups)},
        "flows": {f"{a} -> {b}": f"{a} / sum{i % groups}" for i, (a, b) in ring},
        "t_span": [0, 1],
    }
    return SMALL | {"problems": [problem], "schemes": "RODAS4mp", "steps": 1, "reference": False}


def listed_members(form="{{family: MPRK43I, alpha: {}, beta: {}}}"):
    """As YAML."""
    random = np.random.default_rng(0)
    members = zip(random.uniform(1, 2, 40_000), random.uniform(0.45, 0.65, 40_000), strict=True)
    lines = "".join(f"  - {form.format(*member)}\n" for member in members)
    return f"problems: linear\nsteps: 8\nschemes:\n{lines}"


def another_model(number):
    flows = {"A -> B": f"k * A * (1 + {number + 1} * B / (1 + B))", "B -> A": "B"}
    return SMALL | {"problems": [_DECAY | {"flows": flows}]}


def many_doses():
    return sampled(events=[{"at": 0, "every": "k / 5000", "add": {"A": 1}}])


def moving_doses():
    """Each dose sets the time of the next."""
    event = {"at": 0, "every": "gap", "set": {"gap": "0.001 * (1 + k)"}, "add": {"A": 1}}
    return sampled(parameters={"k": {"uniform": [0.1, 1]}, "gap": 0.001}, events=[event])


def long_start():
    return sampled(species={"A": " + ".join(f"k / {i}" for i in range(2, 1000)), "B": 0})


def saved():
    """Few runs, with 10^7 saved values between them."""
    drawn = sampled(samples=5000)
    return drawn | {"reference": False, "save": {"times": {"linspace": [0, 1, 1000]}}}
