"""Families written as stages, for the tests."""

MINE = {
    "name": "Mine",
    "parameters": {"a": 0.75, "e": 1},
    "definitions": {"b2": "1 / (2 * a)"},
    "stages": {
        "y2": "stage(y, a * R(y), y)",
        "den": "blend(y, y2, e / a)",
        "new": "stage(y, (1 - b2) * R(y) + b2 * R(y2), den)",
    },
    "estimate": "den",
}


def mine(**parameters):
    return MINE | {"parameters": MINE["parameters"] | parameters}


def scheme(**stages):
    return {"name": "Own", "stages": stages}


def third_order(pi="y", rho="blend(y, y2, 3/2)", mu="blend(y, y2, 3/2)", sigma="s", b1="1/4"):
    """MPRK43II(1/2), with any of its denominators replaced."""
    return scheme(
        y2=f"stage(y, 2/3 * R(y), {pi})",
        y3=f"stage(y, R(y) / 6 + R(y2) / 2, {rho})",
        s=f"stage(y, R(y) / 4 + 3/4 * R(y2), {mu})",
        new=f"stage(y, {b1} * R(y) + R(y2) / 4 + R(y3) / 2, {sigma})",
    )
