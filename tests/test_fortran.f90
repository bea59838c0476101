! The Fortran module, on matrices whose functions are known by hand.
module callbacks
  implicit none
contains
  integer function rotate(x, y)
    complex(kind(1d0)), intent(in) :: x(:, :)
    complex(kind(1d0)), intent(out) :: y(:, :)
    y(1, :) = (0d0, -3d0)*x(2, :)
    y(2, :) = (0d0, 3d0)*x(1, :)
    rotate = 0
  end function

  integer function refuse(x, y)
    real, intent(in) :: x(:, :)
    real, intent(out) :: y(:, :)
    y = x
    refuse = 42
  end function
end module

program test_fortran
  use, intrinsic :: iso_fortran_env, only: int64
  use callbacks
  use zolo
  implicit none
  real(kind(1d0)), target :: padded(3, 3), values(2) = [4d0, 9d0]
  integer, target :: starts(3) = [1, 2, 3]
  integer(int64), target :: long_starts(3) = [1, 2, 3]
  real(kind(1d0)) :: v(4), block(2, 2)
  real :: single(2)
  complex :: pair(2)
  complex(kind(1d0)) :: z(2)
  type(c_ptr) :: h, plan

  ! sqrt([5 4; 4 5]) = [2 1; 1 2], from a section of an array into a strided vector.
  padded = reshape([5, 4, 0, 4, 5, 0, 0, 0, 0], [3, 3])
  v = [1, 7, 0, 7]
  call expect(apply_sqrt(padded(1:2, 1:2), v(1::2)) == ZOLO_OK, 'dense')
  call expect(norm2(v - [2, 7, 1, 7]) < 1d-10, 'dense result')
  single = [2, 1]
  call expect(apply_invsqrt(real(padded(1:2, 1:2)), single) == ZOLO_OK, 'single')
  call expect(norm2(single - [1, 0]) < 1e-4, 'single result')
  pair = [(1, 2), (3, 4)]
  call expect(apply_sgn(cmplx(-padded(1:2, 1:2), kind=kind(1.0)), pair) == ZOLO_OK, 'complex')
  call expect(sum(abs(pair + [(1, 2), (3, 4)])) < 1e-4, 'complex result')
  call expect(apply_sgn(padded(1:2, :), v) == ZOLO_BAD_ARGUMENT, 'not square')
  call expect(apply_sgn(padded(::2, ::2), v) == ZOLO_BAD_ARGUMENT, 'strided rows')
  call expect(apply_sgn(padded, v(1:2)) == ZOLO_BAD_ARGUMENT, 'short vector')

  call expect(zolo_op_csr(h, long_starts, long_starts, values) == ZOLO_OK, 'csr, 64 bits')
  v = 1
  call expect(apply_sqrt(h, v(1:2)) == ZOLO_OK, 'csr, 64-bit apply')
  call expect(abs(v(2) - 3) < 1d-9, 'csr, 64-bit result')
  call zolo_op_destroy(h)
  call expect(zolo_op_csr(h, starts, starts, values(1:1)) == ZOLO_BAD_ARGUMENT, 'short values')
  call expect(zolo_op_csr(h, starts, starts, values, ZOLO_LOWER) == ZOLO_OK, 'csr')
  call expect(zolo_op_set_shift(h, 5d0) == ZOLO_OK, 'shift')
  call expect(zolo_plan_create(plan, h, ZOLO_SGN) == ZOLO_OK, 'plan')
  call expect(zolo_plan_set_method(plan, ZOLO_METHOD_CG) == ZOLO_OK, 'method')
  call expect(zolo_plan_set_tolerance(plan, 1d-12) == ZOLO_OK, 'tolerance')
  call expect(zolo_plan_set_spectrum(plan, 1d0, 4d0) == ZOLO_OK, 'spectrum')
  block = 1
  call expect(zolo_plan_apply(plan, block) == ZOLO_OK, 'block')
  call expect(norm2(block - reshape([-1, 1, -1, 1], [2, 2])) < 2d-12, 'block result')
  call expect(zolo_report_error(zolo_plan_report(plan)) <= 1d-12, 'reported error')
  call expect(zolo_report_matvecs(zolo_plan_report(plan)) == 4, 'reported products')
  call expect(zolo_plan_apply(plan, single) == ZOLO_BAD_ARGUMENT, 'wrong type')
  call expect(apply_sqrt(h, v(1:2)) == ZOLO_NEGATIVE_EIGENVALUE, 'negative')
  call expect(index(zolo_last_message(), 'at or below -1') > 0, 'message')
  call zolo_plan_destroy(plan)
  call zolo_op_destroy(h)

  z = [1, 0]
  call expect(zolo_op_callback(h, z(1), 2, rotate) == ZOLO_OK, 'callback')
  call expect(apply_sgn(h, z) == ZOLO_OK, 'callback apply')
  call expect(sum(abs(z - [(0, 0), (0, 1)])) < 2d-10, 'callback result')
  call zolo_op_destroy(h)
  call expect(zolo_op_callback(h, 0.0, 2, refuse) == ZOLO_OK, 'failing callback')
  call expect(apply_sgn(h, single) == ZOLO_CALLBACK_FAILED, 'failing callback apply')
  call zolo_op_destroy(h)

contains

  subroutine expect(holds, what)
    logical, intent(in) :: holds
    character(*), intent(in) :: what
    if (holds) return
    print '(4a)', 'failed: ', what, ': ', zolo_last_message()
    error stop 1
  end subroutine
end program
