"""Built-in families written as `stages`, to start one's own from."""

from pathlib import Path
from typing import Any

import yaml

from mprk_service.reading.field import Field
from mprk_service.schemes.catalogue import FAMILIES


def written_families() -> dict[str, dict[str, Any]]:
    """By the name of a built-in family, the entry of `schemes` that defines the same one."""
    text = Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8")
    found = {}
    for first, written in yaml.safe_load(text).items():
        for name, ncs in {first: [], **written.pop("kinds", {})}.items():
            stages = {
                key: line.replace("stage(", "ncs(") if key in ncs else line
                for key, line in written["stages"].items()
            }
            found[name] = {"name": f"My{name}", **written, "stages": stages}
        if (name := f"{first}keep") in FAMILIES:
            stages = {k: line.replace("stage(", "keep(") for k, line in written["stages"].items()}
            found[name] = {"name": f"My{name}", **written, "stages": stages}
    return found


def as_stages(name: Field) -> str:
    """The family with that name as YAML: a file for `solve`, or an entry of a study's `schemes`."""
    family = FAMILIES[name.holding(name.text().partition("(")[0]).choice(FAMILIES, "family")]
    written = written_families()
    if family.name not in written:
        if family.multistep:
            reason = "it uses earlier steps"
        elif family.reverses_flows:
            reason = "its negative weights reverse flows"
        elif family.name == "SSPMPRK43":
            reason = "one of its stages weighs sources differently from other flows"
        else:
            reason = "it is not made of Patankar stages alone"
        name.refuse(
            f"{family.name} cannot be written as stages: {reason}. These can: {', '.join(written)}."
        )
    region = f"# Feasible for {family.region}.\n" if family.region else ""
    body = yaml.safe_dump(written[family.name], sort_keys=False, width=200)
    return f"# {family.name}: {family.source}\n{region}{body}"
