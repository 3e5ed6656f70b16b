"""A change of values leaves every other character of a text as it was."""

import json
import random
import re
from copy import deepcopy

import pytest
import yaml

from mprk_service import InputError
from mprk_service.limits import Limits
from mprk_service.reading.document import from_bytes
from mprk_service.reading.yaml_editing import rewritten
from mprk_service.reading.yaml_spans import Located


def changed(text, change):
    old = Located(text, Limits(), "study")
    wanted = json.loads(json.dumps(old.top.value))
    change(wanted)
    return rewritten(text, old, wanted)


def fill_in(table):
    table.pop("file")
    table.update(x=[0.0, 1.5], y=[2.0, 1e-7])


X, Y = "[0, 1.5]", "[2, 1e-07]"


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("a: {file: f, x: t, y: v} # c\n", f"a: {{x: {X}, y: {Y}}} # c\n"),
        ("a: {x: t,  y: 'v',  p: 4, file: f}", f"a: {{x: {X},  y: {Y},  p: 4}}"),
        ("a: {file: f}", f"a: {{x: {X}, y: {Y}}}"),
        ("a: {file: f (a, b), x: t (d, h), y: , p: 4}", f"a: {{x: {X}, y: {Y} , p: 4}}"),
        (
            "a:\n  file: f  # gauge\n  # days\n  x: t\n  y: '#' # wet\nb: 1\n",
            f"a:\n  # gauge\n  # days\n  x: {X}\n  y: {Y} # wet\nb: 1\n",
        ),
        ("a:\n  p: 4\n  file: f\n\n# b\nb: 1", f"a:\n  p: 4\n  x: {X}\n  y: {Y}\n\n# b\nb: 1"),
        (
            "a:\n  x:\n  - 1 # one\n  - 2 # two\n  - 3\n  y: >\n    v\n  file: f\n",
            f"a:\n  x: {X} # one\n      # two\n  y: {Y}\n",
        ),
        (
            "\ufeffé😀\u200b:\u00a01\na:\n\u00a0\u00a0file: f\n\u00a0\u00a0x: t\u200b\n  y: v",
            f"\ufeffé😀\u200b:\u00a01\na:\n\u00a0\u00a0x: {X}\u200b\n  y: {Y}",
        ),
        ("```yaml\na: {file: f}\n```\n", f"```yaml\na: {{x: {X}, y: {Y}}}\n```\n"),
        (
            '{"n": "\\ud83d\\ude00", "a": {\n\t"p":4,\n\t"file": "f"\n}}',
            f'{{"n": "\\ud83d\\ude00", "a": {{\n\t"p":4,\n\t"x": {X},\n\t"y": {Y}\n}}}}',
        ),
        (
            "a: &a {file: &f f, x: &t t, y: v}\nb: {<<: *a, file: g}\nc: [*f, *t]",
            f"a: &a {{x: &t {X}, y: {Y}}}\nb: {{<<: *a, file: g, x: t, y: v}}\nc: [f, t]",
        ),
    ],
)
def test_a_table_is_filled_in(before, after, line_end):
    before, after = (text.replace("\n", line_end) for text in (before, after))
    assert changed(before, lambda value: fill_in(value["a"])) == after


def test_an_alias_stays_if_it_is_to_change_alike():
    def both(value):
        fill_in(value["a"])
        fill_in(value["b"])

    assert changed("a: &a {file: f}\nb: *a", both) == f"a: &a {{x: {X}, y: {Y}}}\nb: *a"


def test_a_long_text_becomes_a_block_unless_that_would_take_in_a_comment():
    def model(value):
        value["a"] = "<x>\n  <y/>\n</x>\n"

    assert changed("a: m # c\nb: 1", model) == "a: | # c\n  <x>\n    <y/>\n  </x>\nb: 1"
    assert changed("a: m\n   # c\n", model) == 'a: "<x>\\n  <y/>\\n</x>\\n"\n   # c\n'


def test_a_layout_that_cannot_be_kept_is_refused():
    with pytest.raises(InputError, match="cannot be changed safely"):
        changed("? a\n: 1\n? b\n: 2", lambda value: value.pop("a"))


TEXTS = [
    "t",
    "Zeit, d",
    "a # b",
    "it's",
    'a "b"',
    "x: y",
    "null",
    "1e3",
    "Öl😀",
    "a\nb\n",
    " a\n b",
]
TEXTS += ["a\u00a0b", "[", "", "A + B -> C", "- a", "a\n\n", "f(a, b)"]


def random_value(rng, depth):
    kind = rng.random() * (1 if depth < 3 else 0.5)
    if kind < 0.5:
        return rng.choice([*TEXTS, 1, -2.5, 1e-7, None])
    if kind < 0.65:
        return [random_value(rng, depth + 1) for _ in range(rng.randrange(4))]
    return random_mapping(rng, depth + 1)


def random_mapping(rng, depth):
    keys = [f"k{rng.randrange(10**9)}" for _ in range(rng.randrange(depth == 0, 5))]
    return {key: random_value(rng, depth) for key in keys}


class Author:
    """Writes a value in a random style, and notes how it wrote each entry."""

    def __init__(self, rng):
        self.rng, self.comments, self.anchors, self.entries = rng, 0, [], {}

    def comment(self):
        if self.rng.random() < 0.6:
            return ""
        self.comments += 1
        return f"{' ' * self.rng.randint(1, 3)}# note {self.comments}: {{a, 'b"

    def inline(self, value, place, indent):
        rng = self.rng
        if not isinstance(value, dict | list):
            if isinstance(value, str) and re.fullmatch(r"[ -~]*", value) and rng.random() < 0.5:
                return "t" if value == "t" else "'" + value.replace("'", "''") + "'"
            return json.dumps(value, ensure_ascii=False).replace("\u00a0", "\\_")

        def gap():
            return rng.choice(["", " ", f"{self.comment()}\n{' ' * (indent + 1)}"])

        if isinstance(value, list):
            items = [self.inline(item, (*place, i), indent) for i, item in enumerate(value)]
        else:
            items = [self.entry(k, v, place, indent, flow=True) for k, v in value.items()]
        inside = "".join(f"{', ' * bool(i)}{gap()}{item}{gap()}" for i, item in enumerate(items))
        inside += "," * (bool(items) and rng.random() < 0.2)
        return f"[{inside}]" if isinstance(value, list) else f"{{{inside}}}"

    def entry(self, key, value, place, indent, *, flow):
        rng, place = self.rng, (*place, key)
        head = rng.choice([f"{key}:", f'"{key}":', f"{key} :"])
        same = [name for name, other in self.anchors if other == value]
        if same and rng.random() < 0.5:
            return f"{head} *{same[0]} "
        anchor = f"a{key}" if rng.random() < 0.2 else None
        head += f" &{anchor}" * bool(anchor)
        deeper = indent + rng.randint(1, 4)
        if flow or rng.random() < 0.3:
            text = f"{head} {self.inline(value, place, indent)}"
        elif value is None:
            text = head
        elif value and isinstance(value, dict):
            text = f"{head}{self.comment()}\n{' ' * deeper}{self.block(value, place, deeper)}"
        elif value and isinstance(value, list):
            text, dash = head, rng.choice([indent, deeper])
            for i, item in enumerate(value):
                write = self.block if item and isinstance(item, dict) else self.inline
                text += f"{self.comment()}\n{' ' * dash}- {write(item, (*place, i), dash + 2)}"
        elif value == "a\nb\n":
            text = f"{head} |{self.comment()}\n{' ' * deeper}a\n{' ' * deeper}b\n"
        else:
            text = f"{head}  {self.inline(value, place, indent)}"
        self.anchors += [(anchor, value)] * bool(anchor)
        self.entries[place] = text
        return text

    def block(self, value, place, indent):
        entries = [self.entry(k, v, place, indent, flow=False) for k, v in value.items()]
        ends = ["" if entry.endswith("\n") else self.comment() for entry in entries]
        lines = [entry + end for entry, end in zip(entries, ends, strict=True)]
        return (self.rng.choice(["\n", "\n\n"]) + " " * indent).join(lines) + "\n"


def mappings(value, place=()):
    if isinstance(value, dict):
        yield place, value
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from mappings(value[key], (*place, key))


def change_at_random(rng, value):
    """Adds, replaces or removes some entries, and gives their places."""
    places = []
    for _ in range(rng.randint(1, 3)):
        place, mapping = rng.choice(list(mappings(value)))
        key = rng.choice([*mapping, "new"])
        if key in mapping and len(mapping) > (not place) and rng.random() < 0.4:
            del mapping[key]
        else:
            mapping[key] = random_value(rng, 2)
        places.append((*place, key))
    return places


class Typed(yaml.SafeLoader):
    """PyYAML's own parser, in Python, is the judge. It only lacks JSON's 1e-07."""


Typed.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"^1e-07$"), ["1"])


@pytest.mark.parametrize("seed", range(4))
def test_random_changes_keep_all_else(seed):
    rng = random.Random(seed)
    for _ in range(100):
        value, author = random_mapping(rng, 0), Author(rng)
        wanted, line_end = deepcopy(value), rng.choice(["\n", "\r\n"])
        places = change_at_random(rng, wanted)
        is_json = rng.random() < 0.2
        if is_json:
            text = json.dumps(value, indent=rng.choice([None, 2, "\t"]), ensure_ascii=False)
            text = text.replace("\u00a0", "\\u00a0")
        else:
            text = author.block(value, (), 0)
        text = text.replace("\n", line_end)
        old = Located(text, Limits(), "study")
        assert rewritten(text, old, value) == text

        new = rewritten(text, old, wanted)
        assert (json.loads(new) if is_json else yaml.load(new, Typed)) == wanted, (text, new)
        assert from_bytes(new.encode(), Limits(), "study").top.value == wanted
        assert re.findall(r"# note.*'b", new) == re.findall(r"# note.*'b", text), (text, new)
        if "\n" in text:
            assert set(re.findall(r"\r?\n|\r", new)) <= {line_end}
        for place, entry in author.entries.items():
            touched = any(all(a == b for a, b in zip(place, p, strict=False)) for p in places)
            if not touched and "*" not in entry:
                assert entry.rstrip().replace("\n", line_end) in new, (text, new)
