"""The spelling of a solver in C99, and its loop over cells."""

from collections.abc import Mapping, Sequence

from mprk_service.export.c import C, block
from mprk_service.export.language import Frame, folded
from mprk_service.export.solver.spelling import LANES, Layout, SolverSpelling
from mprk_service.export.solver.tapes import Kind

_SOLVE = """\
int {name}_solve(int cells, double t, double t_end, double rtol, const double *atol,
    const double *parameters, double *y, double *dt, int *status, double *work)"""
_DEFINITIONS = """\
size_t {name}_work_size(void)
{{
    return (size_t)SLOTS * (1 + LANES) + LANES;
}}

/* Each cell starts alone. Then it takes a lane of the group, until its last step frees that. */
{solve}
{{
    const size_t stride = (size_t)cells, line = LANES * sizeof(double);
    double *const one = work, *const rest = work + SLOTS;
    double (*const group)[LANES] =
        (double (*)[LANES])(rest + (line - (uintptr_t)rest % line) % line / sizeof(double));
    const int lanes = cells > 1 ? LANES : 1;
    double *const held = cells > 1 ? (double *)group : one;
    int cell_in[LANES], next = 0, busy = 0, failed = 0;

    for (int l = 0; l < lanes; l++) cell_in[l] = -1;
    while (next < cells || busy > 0) {{
        for (int l = 0; l < lanes && next < cells; l++) {{
            if (cell_in[l] >= 0) continue;
            for (size_t i = 0; i < N_SPECIES; i++) {{
                one[AT_Y + i] = y[i * stride + (size_t)next];
                one[AT_ATOL + i] = atol[i];
            }}
            for (int i = 0; i < N_PARAMETERS; i++)
                one[AT_PARAMETERS + i] = parameters[(size_t)i * stride + (size_t)next];
            one[AT_T] = t;
            one[AT_T_END] = t_end;
            one[AT_RTOL] = rtol;
            one[AT_NEXT_DT] = dt[next];
            start_cell(one);
            if (cells > 1) {{
                /* The first cell fills all lanes, so that none computes with stray bits. */
                for (int k = l; k < (next > 0 ? l + 1 : LANES); k++)
                    for (int i = 0; i < LASTING; i++) group[i][k] = one[i];
            }}
            cell_in[l] = next++;
            busy++;
        }}
        {step}
        for (int l = 0; l < lanes; l++) {{
            const int cell = cell_in[l];
            if (cell < 0 || held[AT_ACTIVE * lanes + l] > 0.0) continue;
            for (int i = 0; i < N_SPECIES; i++)
                y[(size_t)i * stride + (size_t)cell] = held[(AT_Y + i) * lanes + l];
            dt[cell] = held[AT_NEXT_DT * lanes + l];
            status[cell] = (int)held[AT_STATUS * lanes + l];
            failed += status[cell] != 0;
            cell_in[l] = -1;
            busy--;
        }}
    }}
    return failed;
}}
"""
_EQUAL = "if (cells > 1) equal_step_lanes(group); else equal_step(one);"
_EITHER = f"""\
if (rtol > 0.0) {{
            if (cells > 1) try_step_lanes(group); else try_step(one);
        }} else {{
            {_EQUAL}
        }}"""
_LANE_HELPERS = """\
/* GCC must vectorise this loop. Left alone, it would unroll it and try the one around it. */
#if __GNUC__ >= 8
#define FOR_EACH_LANE _Pragma("GCC ivdep") _Pragma("GCC unroll 1") for (int l = 0; l < LANES; l++)
#else
#define FOR_EACH_LANE for (int l = 0; l < LANES; l++)
#endif

static inline int any_lane(const double *a)
{
    int found = 0;
    for (int l = 0; l < LANES; l++) found |= a[l] > 0.0;
    return found;
}
"""


class CSolver(C, SolverSpelling):
    runs_tapes = True

    def part(self, start: int) -> str:
        return f"w + {start}"

    def tape(self, numbers: Sequence[int], name: str) -> list[str]:
        return folded(f"static const int {name}[] = {{{', '.join(map(str, numbers))}}};", "    ")

    def tape_runner(self, kinds: Mapping[Kind, int]) -> str:
        head = "run_tape_lanes(double (*w)[LANES]" if self.grouped else "run_tape(double *w"
        body = ["while (n[0] > 0) {", "    const int kind = n[0];", "    int rows = n[1];"]
        body += ["    n += 2;", "    switch (kind) {"]
        for kind, number in kinds.items():
            body += [
                f"    case {number}:",
                f"        for (; rows > 0; rows--, n += {1 + kind.operands}) {{",
            ]
            body += [f"            {line}" for line in self.row(kind, "n[{}]".format)]
            body += ["        }", "        break;"]
        return block(f"static void {head}, const int *n)", [*body, "    }", "}"])

    def usage(self, name: str) -> list[str]:
        return [
            f"  void {name}_defaults(double *parameters, double *y);",
            f"  size_t {name}_work_size(void);",
            *(f"  {line}" for line in f"{_SOLVE.format(name=name)};".splitlines()),
            "",
            "Cells run fastest: y[species * cells + cell], and parameters likewise. work holds "
            f"{name}_work_size() doubles, for any number of cells; each thread needs its own.",
            "",
            *super().usage(name)[-1:],
        ]

    def frame(self, name: str, layout: Layout) -> Frame:
        solve = _SOLVE.format(name=name)
        numbers = (f"    {key} = {value}," for key, value in layout.numbers.items())
        declarations = [
            *("#include <stddef.h>", "#include <stdint.h>", ""),
            *("enum {", *numbers, f"    LANES = {LANES}", "};", "", _LANE_HELPERS),
            *(f"size_t {name}_work_size(void);", f"{solve};"),
        ]
        step = _EITHER if layout.adaptive else _EQUAL
        return Frame(declarations, [_DEFINITIONS.format(name=name, solve=solve, step=step)])


class CLanes(CSolver):
    grouped = True

    def element(self, array: str, index: int | str) -> str:
        return f"{array}[{index}][l]"

    def entry(self, table: str, index: int | str) -> str:
        return super().element(table, index)

    def in_lanes(self, *statements: str) -> list[str]:
        return ["FOR_EACH_LANE {", *(f"    {line}" for line in statements), "}"]

    def while_positive(self, value: str, *statements: str) -> list[str]:
        head = f"while (any_lane({value.removesuffix('[l]')})) {{"
        return [head, *(f"    {line}" for line in statements), "}"]
