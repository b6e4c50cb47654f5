! lap(p) = -1 in the unit cube, with p = 0 on its faces and one ghost layer around p.
program minimal
  use ppsolve
  implicit none
  integer, parameter :: n = 33
  double precision, allocatable :: f(:,:,:), p(:,:,:)
  type(pp_solver) :: solver

  allocate (f(n, n, n), p(0:n+1, 0:n+1, 0:n+1))
  f = -1

  call solver%create([n, n, n], [1d0, 1d0, 1d0], 'DD-DD-DD')
  call solver%set_ghosts(PP_SOLUTION, before=[1, 1, 1], after=[1, 1, 1])
  call solver%solve(f, p)

  print '(a, f6.4)', 'u at the centre: ', p(17, 17, 17)
  call solver%destroy()
end program
