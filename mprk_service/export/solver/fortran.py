"""The spelling of a solver in Fortran 2008, and its loop over cells."""

from collections.abc import Mapping, Sequence

from mprk_service.export.fortran import Fortran, block, statement
from mprk_service.export.language import Frame
from mprk_service.export.solver.spelling import LANES, Layout, SolverSpelling
from mprk_service.export.solver.tapes import Kind

_DEFINITIONS = """\
  pure recursive function {name}_work_size() result(doubles) &
      bind(C, name="{name}_work_size")
    integer(c_size_t) :: doubles
    doubles = int(slots, c_size_t) * (1 + lanes) + lanes
  end function

  recursive function {name}_solve( &
      cells, t, t_end, rtol, atol, parameters, y, dt, status, work) result(failed) &
      bind(C, name="{name}_solve")
    integer(c_int), value :: cells
    real(dp), value :: t, t_end, rtol
    real(dp), intent(in) :: atol(n_species), parameters(cells, *)
    real(dp), intent(inout) :: y(cells, n_species), dt(cells)
    integer(c_int), intent(out) :: status(cells)
    real(dp), intent(inout), target :: work(*)
    integer(c_int) :: failed
    integer :: gap ! so that no group straddles two cache lines
    gap = int(modulo(-transfer(c_loc(work(slots + 1)), 0_c_intptr_t) / 8, int(lanes, c_intptr_t)))
    call solve_cells(work(1), work(slots + 1 + gap))
    failed = count(status /= 0)
  contains
    ! Each cell starts alone. Then it takes a lane of the group, until its last step frees that.
    recursive subroutine solve_cells(one, group)
      real(dp), intent(inout) :: one(slots), group(lanes, slots)
      integer :: cell_in(lanes), next, l, k
      cell_in = 0
      next = 1
      do while (next <= cells .or. any(cell_in > 0))
        do l = 1, lanes
          if (cell_in(l) > 0 .or. next > cells) cycle
          one(at_y + 1:at_y + n_species) = y(next, :)
          one(at_atol + 1:at_atol + n_species) = atol
          one(at_parameters + 1:at_parameters + n_parameters) = parameters(next, 1:n_parameters)
          one(at_t + 1) = t
          one(at_t_end + 1) = t_end
          one(at_rtol + 1) = rtol
          one(at_next_dt + 1) = dt(next)
          call start_cell(one)
          if (cells > 1) then
            ! The first cell fills all lanes, so that none computes with stray bits.
            do k = l, merge(l, lanes, next > 1)
              group(k, 1:lasting) = one(1:lasting)
            end do
          end if
          cell_in(l) = next
          next = next + 1
        end do
        if (cells > 1) then
          {group_step}
          do l = 1, lanes
            call hand_back(group(l, :), cell_in(l))
          end do
        else
          {single_step}
          call hand_back(one, cell_in(1))
        end if
      end do
    end subroutine

    recursive subroutine hand_back(lane, cell)
      real(dp), intent(in) :: lane(:)
      integer, intent(inout) :: cell
      if (cell == 0 .or. lane(at_active + 1) > 0) return
      y(cell, :) = lane(at_y + 1:at_y + n_species)
      dt(cell) = lane(at_next_dt + 1)
      status(cell) = int(lane(at_status + 1), c_int)
      cell = 0
    end subroutine
  end function
"""
_EQUAL = "call equal_step{0}"
_EITHER = """\
if (rtol > 0) then
            call try_step{0}
          else
            call equal_step{0}
          end if"""


class FortranSolver(Fortran, SolverSpelling):
    runs_tapes = True

    def part(self, start: int) -> str:
        return f"w({start + 1})"

    def tape(self, numbers: Sequence[int], name: str) -> list[str]:
        values = ", ".join(map(str, numbers))
        return [statement(f"  integer, parameter :: {name}({len(numbers)}) = [{values}]")]

    def tape_runner(self, kinds: Mapping[Kind, int]) -> str:
        head, body = "run_tape(w, n)", ["real(dp), intent(inout) :: w(0:*)"]
        if self.grouped:
            head, body = "run_tape_lanes(w, n)", ["real(dp), intent(inout) :: w(lanes, 0:*)"]
            body += ["integer :: l"]
        body += ["integer, intent(in) :: n(0:*)", "integer(c_size_t) :: run, at", "integer :: row"]
        body += ["at = 0", "do while (n(at) > 0)", "  run = at", "  at = at + 2"]
        body += ["  select case (n(run))"]
        for kind, number in kinds.items():
            body += [f"  case ({number})", "    do row = 1, n(run + 1)"]
            body += [f"      {line}" for line in self.row(kind, "n(at + {})".format)]
            body += [f"      at = at + {1 + kind.operands}", "    end do"]
        return block("subroutine", head, [*body, "  end select", "end do"])

    def usage(self, name: str) -> list[str]:
        return [
            f"  use {name}_module",
            f"  call {name}_defaults(parameters, y)",
            f"  allocate (work({name}_work_size()))",
            f"  failed = {name}_solve(cells, t, t_end, rtol, atol, parameters, y, dt, status, "
            "work)",
            "",
            "The arrays are y(cells, species) and parameters(cells, parameters). One work serves "
            "any number of cells; each thread needs its own. cells, status and failed are "
            "integer(c_int), and the rest real(c_double). All procedures are bind(C), with scalars "
            "passed by value. Never compile with -ffast-math, which changes how NaN and sums "
            "behave. Intel's compilers need -fp-model=precise for that.",
        ]

    def frame(self, name: str, layout: Layout) -> Frame:
        numbers = layout.numbers | {"LANES": LANES}
        declarations = [
            *(f"  public :: {name}_{procedure}" for procedure in ("work_size", "solve")),
            *(f"  integer, parameter :: {key.lower()} = {n}" for key, n in numbers.items()),
        ]
        step = _EITHER if layout.adaptive else _EQUAL
        steps = {"group_step": step.format("_lanes(group)"), "single_step": step.format("(one)")}
        return Frame(declarations, [_DEFINITIONS.format(name=name, **steps)])


class FortranLanes(FortranSolver):
    grouped = True

    def element(self, array: str, index: int | str) -> str:
        return super().element(array, index).replace("(", "(l, ", 1)

    def entry(self, table: str, index: int | str) -> str:
        return super().element(table, index)

    def part(self, start: int) -> str:
        return f"w(1, {start + 1})"

    def in_lanes(self, *statements: str) -> list[str]:
        # Left alone, GCC would unroll this loop, and try to vectorise the one around it.
        head = "!GCC$ ivdep", "!GCC$ unroll 1", "do l = 1, lanes"
        return [*head, *(f"  {line}" for line in statements), "end do"]

    def while_positive(self, value: str, *statements: str) -> list[str]:
        head = f"do while (any({value.replace('(l, ', '(:, ')} > 0))"
        return [head, *(f"  {line}" for line in statements), "end do"]
