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

  integer function cancel(report)
    use zolo
    type(c_ptr), intent(in) :: report
    cancel = merge(1, 0, zolo_report_matvecs(report) > 0)
  end function

  ! These two solve with diag(4, 9).
  integer function solve_real(shift, tol, b, x)
    real(kind(1d0)), intent(in) :: shift, tol, b(:, :)
    real(kind(1d0)), intent(out) :: x(:, :)
    x = b/spread([4, 9] + shift, 2, size(b, 2))
    solve_real = merge(0, 1, tol > 0)
  end function

  integer function solve_complex(shift, tol, b, x)
    complex(kind(1d0)), intent(in) :: shift, b(:, :)
    real(kind(1d0)), intent(in) :: tol
    complex(kind(1d0)), intent(out) :: x(:, :)
    x = b/spread([4, 9] + shift, 2, size(b, 2))
    solve_complex = merge(0, 1, tol > 0)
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

  call components_are_never_borrowed_as_copies()
  call powers_pencils_and_gradients()
  call modes_shifts_and_callbacks()
  call traces()
  call coefficients()

contains

  subroutine components_are_never_borrowed_as_copies()
    type entry
      integer :: column
      real(kind(1d0)) :: value
    end type
    type(entry), target :: entries(2), table(2, 2)
    entries = [entry(1, 4d0), entry(2, 9d0)]
    table = entry(0, 1d0)
    call expect(zolo_op_csr(h, starts, starts, entries%value) == ZOLO_BAD_ARGUMENT, 'component values')
    call expect(index(zolo_last_message(), 'contiguous') > 0, 'component message')
    call expect(zolo_op_csr(h, starts, entries%column, values) == ZOLO_BAD_ARGUMENT, 'component columns')
    call expect(zolo_op_dense(h, table%value) == ZOLO_BAD_ARGUMENT, 'component array')
  end subroutine

  subroutine powers_pencils_and_gradients()
    real(kind(1d0)), target :: masses(2, 2) = reshape([0.25d0, 0d0, 0d0, 9d0], [2, 2])
    real(kind(1d0)), allocatable :: a(:, :), b(:, :)
    type(c_ptr) :: s, pencil
    v = 1
    call expect(apply_pow(masses, -1d0, v) == ZOLO_OK, 'pow')
    call expect(abs(v(1) - 4) < 1d-9, 'pow result')
    call expect(apply_log(masses, v) == ZOLO_OK, 'log')
    call expect(abs(v(1) - 4*log(0.25d0)) < 1d-9, 'log result')
    call expect(zolo_op_dense(s, masses) == ZOLO_OK, 'masses')
    call expect(zolo_plan_create_exp(plan, s, -2d0) == ZOLO_OK, 'exp plan')
    v = 1
    call expect(zolo_plan_apply(plan, v) == ZOLO_OK, 'exp')
    call expect(abs(v(1) - exp(-0.5d0)) < 1d-9, 'exp result')
    call zolo_plan_destroy(plan)
    call expect(zolo_plan_create_fermi(plan, s, 0.25d0) == ZOLO_OK, 'Fermi plan')
    v = 1
    call expect(zolo_plan_apply(plan, v) == ZOLO_OK, 'Fermi')
    call expect(abs(v(1) - 1/(1 + exp(1d0))) < 1d-9, 'Fermi result')
    call zolo_plan_destroy(plan)
    call zolo_op_destroy(s)
    call expect(zolo_op_csr(h, starts, starts, values) == ZOLO_OK, 'stiffness')
    call expect(zolo_op_dense(s, masses) == ZOLO_OK, 'mass')
    call expect(zolo_op_pencil(pencil, h, s) == ZOLO_OK, 'pencil')
    v = 1
    call expect(apply_pow(pencil, 0.25d0, v) == ZOLO_OK, 'pencil apply')
    call expect(norm2(v(1:2) - [2, 1]) < 1d-9, 'pencil result')
    call expect(zolo_plan_create_pow(plan, h, 0.5d0) == ZOLO_OK, 'pow plan')
    block = 1
    call expect(zolo_plan_gradient(plan, block, block, a, b) == ZOLO_OK, 'gradient')
    call expect(norm2(matmul(a, transpose(b)) - 2/reshape([4d0, 5d0, 5d0, 6d0], [2, 2])) < 1d-9, 'gradient result')
    call expect(zolo_plan_matrix(plan, a) == ZOLO_OK, 'whole matrix')
    call expect(norm2(a - reshape([2d0, 0d0, 0d0, 3d0], [2, 2])) < 1d-9, 'whole matrix result')
    call expect(zolo_plan_derivative(plan, reshape([1d0, 1d0, 1d0, 1d0], [2, 2]), a) == ZOLO_OK, 'derivative')
    call expect(norm2(a - 1/reshape([4d0, 5d0, 5d0, 6d0], [2, 2])) < 1d-9, 'derivative result')
    call expect(zolo_plan_derivative(plan, reshape([1d0], [1, 1]), a) == ZOLO_BAD_ARGUMENT, 'short direction')
    call expect(zolo_plan_gradient(plan, v(1:1), v(1:1), a, b) == ZOLO_BAD_ARGUMENT, 'short gradient')
    call zolo_plan_destroy(plan)
    call zolo_op_destroy(pencil)
    call zolo_op_destroy(s)
    call zolo_op_destroy(h)
  end subroutine

  subroutine modes_shifts_and_callbacks()
    real(kind(1d0)), allocatable, target :: lowest(:), modes(:, :), x(:, :)
    call expect(zolo_op_csr(h, starts, starts, values) == ZOLO_OK, 'operator')
    call expect(zolo_plan_create(plan, h, ZOLO_INVSQRT) == ZOLO_OK, 'plan for modes')
    call expect(zolo_plan_set_low_modes(plan, 1_int64) == ZOLO_OK, 'ask for modes')
    call expect(zolo_plan_low_modes(plan, lowest, modes) == ZOLO_OK, 'modes')
    call expect(abs(lowest(1) - 4) + abs(abs(modes(1, 1)) - 1) < 1d-12, 'modes result')
    call expect(zolo_plan_set_low_modes(plan, 0_int64) == ZOLO_OK, 'ask for none')
    call expect(zolo_plan_set_deflation(plan, modes, [lowest, lowest]) == ZOLO_BAD_ARGUMENT, 'too many values')
    call expect(zolo_plan_set_deflation(plan, modes, lowest) == ZOLO_OK, 'deflation')
    call expect(zolo_plan_solve_shifts(plan, [1d0, 6d0], [1d0, 1d0], x) == ZOLO_OK, 'shifts')
    call expect(norm2(x - 1/reshape([5d0, 10d0, 10d0, 15d0], [2, 2])) < 1d-10, 'shifts result')
    call expect(zolo_plan_set_deflation(plan, modes(:, :0)) == ZOLO_OK, 'no deflation')
    call expect(zolo_plan_set_solver(plan, 0d0, solve_real) == ZOLO_OK, 'real solver')
    v = 6
    call expect(zolo_plan_apply(plan, v) == ZOLO_OK, 'real solver apply')
    call expect(zolo_plan_set_solver(plan, (0d0, 0d0), solve_complex) == ZOLO_OK, 'complex solver')
    call expect(zolo_plan_set_cutoff(plan, 5d0) == ZOLO_OK, 'cutoff')
    call expect(zolo_plan_apply(plan, v) == ZOLO_OK, 'complex solver apply')
    call expect(norm2(v(1:2) - [0d0, 2d0/3]) < 1d-9, 'solvers result')
    call expect(zolo_plan_set_solver(plan, 0d0) == ZOLO_OK, 'no solver')
    call expect(zolo_plan_set_method(plan, ZOLO_METHOD_CG) == ZOLO_OK, 'CG')
    call expect(zolo_plan_set_progress(plan, cancel) == ZOLO_OK, 'progress')
    call expect(zolo_plan_apply(plan, v) == ZOLO_CANCELLED, 'cancelled')
    call zolo_plan_destroy(plan)
    call zolo_op_destroy(h)
  end subroutine

  subroutine traces()
    real(kind(1d0)), target :: a(2, 2) = reshape([5, 4, 4, 5], [2, 2]), ones(2, 2) = 1
    real(kind(1d0)), allocatable :: diagonal(:), entries(:)
    real(kind(1d0)) :: trace
    type(c_ptr) :: h, plan
    call expect(zolo_op_dense(h, a) == ZOLO_OK, 'operator')
    call expect(zolo_logdet(h, trace) == ZOLO_OK, 'logdet')
    call expect(abs(trace - log(9d0)) < 1d-12, 'its value')
    call expect(zolo_plan_create_fermi(plan, h, 0d0) == ZOLO_OK, 'projector')
    call expect(zolo_plan_set_states(plan, 1d0) == ZOLO_OK, 'states')
    call expect(zolo_plan_entries(plan, entries) == ZOLO_OK, 'entries')
    call expect(norm2(entries - [1, -1, -1, 1]/2d0) < 1d-12, 'their values')
    call expect(abs(zolo_report_shift(zolo_plan_report(plan)) - 5) < 1d-12, 'the middle of the gap')
    call zolo_plan_destroy(plan)
    call zolo_op_destroy(h)
    call expect(zolo_op_dense(h, ones) == ZOLO_OK, 'singular operator')
    call expect(zolo_plan_create_pow(plan, h, -1d0) == ZOLO_OK, 'inverse')
    call expect(zolo_plan_trace(plan, trace) == ZOLO_SINGULAR, 'no inverse')
    call expect(zolo_plan_set_pseudo(plan, 1) == ZOLO_OK, 'pseudo')
    call expect(zolo_plan_diagonal(plan, diagonal) == ZOLO_OK, 'diagonal')
    call expect(norm2(diagonal - 0.25d0) < 1d-12, 'its values')
    call expect(zolo_plan_set_pseudo(plan, 0) == ZOLO_OK, 'no pseudo')
    call expect(zolo_plan_set_relative_cutoff(plan, 0.1d0) == ZOLO_OK, 'relative cutoff')
    call expect(zolo_plan_trace(plan, trace) == ZOLO_OK, 'trace')
    call expect(abs(trace - 0.5d0) < 1d-12, 'its value')
    call zolo_plan_destroy(plan)
    call zolo_op_destroy(h)
  end subroutine

  subroutine coefficients()
    real(kind(1d0)), allocatable :: shifts(:), residues(:), zeros(:), poles(:), points(:)
    real(kind(1d0)) :: constant, linear, factor
    type(c_ptr) :: r
    integer :: power
    call expect(zolo_rational_pow_from_degree(r, -0.25d0, 0, 4d-4, 64d0, 31) == ZOLO_OK, 'coefficients')
    call expect(zolo_rational_partial_fractions(r, constant, linear, shifts, residues) == ZOLO_OK, 'fractions')
    call expect(size(shifts) == 15 .and. abs(constant + sum(residues/(16 + shifts)) - 0.5d0) < 1d-8, 'their sum')
    call expect(zolo_rational_product(r, factor, zeros, poles) == ZOLO_OK, 'product')
    call expect(abs(factor*product((16 - zeros)/(16 - poles)) - zolo_rational_eval(r, 16d0)) < 1d-14, 'its value')
    call expect(zolo_rational_extrema(r, points) == ZOLO_OK, 'extrema')
    call expect(size(points) == 32 .and. abs(points(32) - 64) < 1d-12, 'the last of them')
    call expect(zolo_rational_continued_fraction(r, points) == ZOLO_UNSUPPORTED, 'no continued fraction')
    call zolo_rational_destroy(r)
    call expect(zolo_rational_from_tolerance(r, ZOLO_SGN, 0, 0.1d0, 1d0, 1d-6) == ZOLO_OK, 'sgn')
    call expect(zolo_rational_cayley(r, power, points) == ZOLO_OK, 'Cayley')
    call expect(abs(zolo_rational_eval(r, 1/points(1)) - 1) < 1d-14, 'its weights')
    call expect(zolo_rational_max_error(r) <= 1d-6, 'its error')
    call zolo_rational_destroy(r)
  end subroutine

  subroutine expect(holds, what)
    logical, intent(in) :: holds
    character(*), intent(in) :: what
    if (holds) return
    print '(4a)', 'failed: ', what, ': ', zolo_last_message()
    error stop 1
  end subroutine
end program
