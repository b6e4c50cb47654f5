! Two layers between walls at 0 and 1, through the module.
program layers
  use, intrinsic :: iso_fortran_env, only: real64
  use ppsolve
  implicit none
  real(real64), parameter :: one = 1, exact(4) = real([3, 9, 13, 15], real64) / 16
  type(pp_solver) :: s
  real(real64) :: beta(3, 2, 4), u(3, 2, 4)
  integer :: stat
  character(200) :: message

  beta(:, :, :2) = 1
  beta(:, :, 3:) = 3
  call s%create([3, 2, 4], [one, one, one], 'PP-NN-DD')
  call s%set_boundary(PP_Z_HIGH, one)
  call s%set_coefficient(beta)
  call check(exact)
  call s%set_coefficient(5 * one)
  call check(real([1, 3, 5, 7], real64) / 8)
  call s%set_coefficient(reshape(beta, [24]))
  call s%set_coefficient(reshape(beta, [4, 2, 3]), stat, message)
  if (stat /= PP_ERROR_ARGUMENT .or. index(message, 'extents [4, 2, 3]') == 0) error stop 2
  call check(exact)

  call s%create([3, 4], [one, one], 'NN-DD')
  call s%set_boundary(PP_Y_HIGH, one)
  call s%set_coefficient(beta(:, 1, :))
  u = 0
  call s%solve(u(:, 1, :))
  if (any(abs(u(2, 1, :) - exact) > 1e-7_real64)) error stop 3
  call s%destroy()
  print '(a)', 'ok'
contains
  subroutine check(line)
    real(real64), intent(in) :: line(4)
    u = 0
    call s%solve(u)
    if (any(abs(u(2, 2, :) - line) > 1e-7_real64)) error stop 1
  end subroutine
end program
