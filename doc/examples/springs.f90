! Applies the inverse square root of a matrix-free operator from Fortran, and checks it against the
! same matrix stored densely. H is a chain of springs, tridiag(-1, 2.1, -1).
module chain
  implicit none
contains
  integer function multiply(x, y)
    real(kind(1d0)), intent(in) :: x(:, :)
    real(kind(1d0)), intent(out) :: y(:, :)
    y = 2.1d0*x - eoshift(x, 1) - eoshift(x, -1)
    multiply = 0
  end function
end module

program springs
  use chain
  use zolo
  implicit none
  integer, parameter :: n = 60
  real(kind(1d0)) :: identity(n, n), a(n, n), v(n), w(n)
  type(c_ptr) :: h
  integer :: i

  v = [(sin(real(i, kind(1d0))**2), i=1, n)]
  w = v
  call check(zolo_op_callback(h, 0d0, n, multiply))
  call check(apply_invsqrt(h, v))
  call zolo_op_destroy(h)

  identity = reshape([(merge(1d0, 0d0, mod(i, n + 1) == 0), i=0, n*n - 1)], [n, n])
  call check(multiply(identity, a))
  call check(apply_sqrt(a, v))
  print '(a, es8.1)', 'sqrt(H) invsqrt(H) v differs from v by', norm2(v - w)/norm2(w)
  if (norm2(v - w) > 1d-9*norm2(w)) error stop 1

contains

  subroutine check(status)
    integer, intent(in) :: status
    if (status == ZOLO_OK) return
    print '(a)', zolo_last_message()
    error stop 1
  end subroutine
end program
