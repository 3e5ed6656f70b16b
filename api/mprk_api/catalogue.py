"""What the service offers: schemes, problems, examples, and the study's JSON Schema."""

import json
from pathlib import Path
from typing import Any

_HERE = Path(__file__).parent


def schemes() -> list[dict[str, Any]]:
    from mprk_service.schemes.catalogue import FAMILIES

    return [
        {
            "name": family.name,
            "parameters": list(family.parameters),
            "order": family.order,
            "feasible": family.region,
            "positive": family.positive,
            "conservative": family.conservative,
            "adaptive": family.adaptive,
            "source": family.source,
        }
        for family in FAMILIES.values()
    ]


def scheme_text(name_or_file: str) -> str:
    """A built-in family as stages, or what was verified of the own families in a file."""
    from mprk_service.limits import Limits
    from mprk_service.reading.field import Field
    from mprk_service.schemes.own.built_in import as_stages
    from mprk_service.study.repeats import distinct_schemes
    from mprk_service.study.scheme_checks import verified
    from mprk_service.study.scheme_files import load_schemes, names_a_file

    limits = Limits.from_environment()
    if not names_a_file(name_or_file):
        return as_stages(Field(name_or_file, limits, "scheme"))
    field, entries = load_schemes(Path(name_or_file), limits)
    if not (groups := verified(distinct_schemes(entries))):
        field.refuse("holds no family with stages, so there is nothing to verify.")
    return "".join(f"{group}\n" for group in groups)


def problems() -> list[dict[str, Any]]:
    from mprk_service.frontend.library.catalogue import library

    return list(library().values())


def problem_text(name_or_file: str) -> str:
    """One problem as YAML, with what was derived from it."""
    from mprk_service.frontend.named_files import load_problem, only_problem
    from mprk_service.frontend.printing import problem_yaml
    from mprk_service.limits import Limits
    from mprk_service.study.one_problem import read_one_problem

    document = load_problem(name_or_file, Limits.from_environment())
    document.check()
    return problem_yaml(*read_one_problem(only_problem(document.top)))


def examples() -> dict[str, str]:
    """The example studies' texts, by name. A wheel carries them; a checkout has them at its top."""
    folder = next(f for f in (_HERE / "examples", _HERE.parents[1] / "examples") if f.is_dir())
    return {path.stem: path.read_text(encoding="utf-8") for path in sorted(folder.glob("*.yaml"))}


def study_schema() -> dict[str, Any]:
    """The JSON Schema, for editors. The service's own reader decides, and takes more spellings."""
    schema: dict[str, Any] = json.loads((_HERE / "study.schema.json").read_bytes())
    definitions = schema["$defs"]
    definitions["library_name"]["enum"] = [problem["name"] for problem in problems()]
    definitions["family_name"] = {"enum": [family["name"] for family in schemes()]}
    sampling = {key: {"$ref": f"#/$defs/{key}"} for key in ("samples", "seed")}
    definitions["grid"]["anyOf"] = [
        {
            "type": "object",
            "properties": {"family": {"const": family["name"], "description": family["feasible"]}}
            | {
                name: {"$ref": "#/$defs/axis_or_range" if family["order"] else "#/$defs/axis"}
                for name in family["parameters"]
            }
            | (sampling if family["order"] and family["parameters"] else {}),
            "required": ["family", *family["parameters"]],
            "additionalProperties": False,
        }
        for family in schemes()
    ]
    return schema
