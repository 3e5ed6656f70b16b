! A water column of 30 layers. It mixes and sinks by itself, and leaves the reactions to a solver:
!
!   mprk export plankton.yaml RODAS4mp --solver --name plankton -o plankton.f90
!   gfortran -O2 -fopenmp plankton.f90 column.f90 -o column && ./column

program column
  use, intrinsic :: iso_c_binding, only: dp => c_double, c_int
  use plankton_module
  implicit none

  ! The order of the species and the parameters is listed at the top of plankton.f90.
  integer, parameter :: species = 4, phytoplankton = 2, detritus = 4
  integer, parameter :: noon_light = 1, temperature = 2
  integer, parameter :: layers = 30, layers_in_a_call = 8, days = 30, steps_in_a_day = 24
  real(dp), parameter :: thickness = 2, step = 1.0_dp / steps_in_a_day ! m, days
  real(dp), parameter :: rtol = 1e-5_dp, atol(species) = 1e-8_dp

  real(dp) :: y(layers, species), parameters(layers, 2), depth(layers)
  real(dp) :: dt(layers) = 0 ! each layer's next step; 0 lets the solver choose the first
  real(dp) :: start(species), defaults(2), nitrogen
  integer :: layer, n

  call plankton_defaults(defaults, start)
  y = spread(start, 1, layers)
  depth = [((layer - 0.5_dp) * thickness, layer = 1, layers)]
  parameters(:, temperature) = 13 - 5 * tanh((depth - 20) / 5)
  nitrogen = sum(y)

  do n = 0, days * steps_in_a_day - 1
    call transport()
    call shade()
    call react(n * step, (n + 1) * step)
  end do

  print '(5a12)', 'depth', 'N', 'P', 'Z', 'D'
  print '(f12.1, 4es12.4)', (depth(layer), y(layer, :), layer = 1, layers)
  print '(a, es10.2)', 'relative change of the total nitrogen:', sum(y) / nitrogen - 1

contains

  ! Mixing, which is weak below 20 m, and sinking detritus. Nothing passes the surface or the bed.
  subroutine transport()
    real(dp), parameter :: sinking = 5 ! m/day
    real(dp) :: downward(0:layers, species), diffusivity
    integer :: above
    downward = 0
    do above = 1, layers - 1
      diffusivity = merge(30, 2, depth(above) < 20) ! m^2/day
      downward(above, :) = diffusivity * (y(above, :) - y(above + 1, :)) / thickness
      downward(above, detritus) = downward(above, detritus) + sinking * y(above, detritus)
    end do
    y = y + step * (downward(:layers - 1, :) - downward(1:, :)) / thickness
  end subroutine

  ! The water and the phytoplankton above a layer take its light.
  subroutine shade()
    real(dp) :: light, passed
    integer :: k
    light = defaults(noon_light)
    do k = 1, layers
      passed = exp(-(0.08_dp + 0.03_dp * y(k, phytoplankton)) * thickness)
      parameters(k, noon_light) = light * sqrt(passed)
      light = light * passed
    end do
  end subroutine

  ! Threads share the layers. Each needs a workspace of its own.
  subroutine react(t, t_end)
    real(dp), intent(in) :: t, t_end
    real(dp), allocatable :: work(:)
    integer(c_int) :: status(layers), failed
    integer :: first, last
    failed = 0
    !$omp parallel private(work, last) reduction(+:failed)
    allocate (work(plankton_work_size()))
    !$omp do
    do first = 1, layers, layers_in_a_call
      last = min(first + layers_in_a_call - 1, layers)
      failed = failed + plankton_solve(last - first + 1, t, t_end, rtol, atol, &
        parameters(first:last, :), y(first:last, :), dt(first:last), status(first:last), work)
    end do
    deallocate (work)
    !$omp end parallel
    if (failed > 0) then
      print *, 'at day', t, 'the layers have the status', status
      error stop 'the reactions failed'
    end if
  end subroutine

end program
