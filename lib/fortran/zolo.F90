! zolo for Fortran 2018. Operators, plans and reports are type(c_ptr), and functions return a status.
! Names and meanings are those of zolo.h. Programs use only the last module, zolo.

module zolo_c
  use, intrinsic :: iso_c_binding
  implicit none

  integer(c_int), parameter :: ZOLO_OK = 0, ZOLO_INACCURATE = 1, ZOLO_MATVEC_LIMIT = 2, &
    ZOLO_BAD_ARGUMENT = -1, ZOLO_NO_MEMORY = -2, ZOLO_OVER_BUDGET = -3, ZOLO_CALLBACK_FAILED = -4, &
    ZOLO_CANCELLED = -5, ZOLO_NOT_FINITE = -6, ZOLO_NOT_HERMITIAN = -7, &
    ZOLO_NEGATIVE_EIGENVALUE = -8, ZOLO_SINGULAR = -9, ZOLO_OUT_OF_RANGE = -10, &
    ZOLO_UNSUPPORTED = -11, ZOLO_SOLVER_FAILED = -12, ZOLO_NOT_CONVERGED = -13
  integer(c_int), parameter :: ZOLO_SGN = 1, ZOLO_SQRT = 2, ZOLO_INVSQRT = 3, ZOLO_LOG = 4
  integer(c_int), parameter :: ZOLO_METHOD_AUTO = 0, ZOLO_METHOD_CG = 1, ZOLO_METHOD_DIRECT = 2, &
    ZOLO_METHOD_EIG = 3
  integer(c_int), parameter :: ZOLO_LOWER = 4, ZOLO_UPPER = 8, ZOLO_FULL = 16
  integer(c_int), parameter :: COL_MAJOR = 1, INDEX32 = 32, INDEX64 = 64, BASE1 = 256

! gfortran 12 loses `value` from a shared abstract interface, so each gets its own.
#define BOUND bind(c);import;type(c_ptr),value::h
#define GETTER(result_type, name) result_type function name(h) BOUND; end
#define SETTER(value_type, name) integer(c_int) function name(h, x) BOUND;value_type,value::x;end
#define DESTROYER(name) subroutine name(h) BOUND; end

  interface
    SETTER(real(c_double), zolo_op_set_shift)
    SETTER(real(c_double), zolo_op_set_cost)
    SETTER(integer(c_int), zolo_op_set_precision)
    SETTER(real(c_double), zolo_plan_set_tolerance)
    SETTER(real(c_double), zolo_plan_set_cutoff)
    SETTER(real(c_double), zolo_plan_set_relative_cutoff)
    SETTER(real(c_double), zolo_plan_set_states)
    SETTER(integer(c_int), zolo_plan_set_pseudo)
    SETTER(integer(c_int), zolo_op_check_scalar)
    SETTER(integer(c_int), zolo_plan_set_method)
    SETTER(integer(c_int), zolo_plan_set_frozen)
    SETTER(integer(c_int64_t), zolo_plan_set_memory_budget)
    SETTER(integer(c_int64_t), zolo_plan_set_matvec_limit)
    SETTER(integer(c_int64_t), zolo_plan_set_low_modes)
    GETTER(integer(c_int), zolo_op_changed)
    GETTER(integer(c_int), zolo_report_status)
    GETTER(integer(c_int), zolo_report_certified)
    GETTER(integer(c_int), zolo_report_method)
    GETTER(integer(c_int64_t), zolo_op_size)
    GETTER(integer(c_int64_t), zolo_plan_low_mode_count)
    GETTER(integer(c_int64_t), zolo_report_matvecs)
    GETTER(integer(c_int64_t), zolo_report_poles)
    GETTER(integer(c_int64_t), zolo_report_workspace)
    GETTER(real(c_double), zolo_report_error)
    GETTER(real(c_double), zolo_report_seconds)
    GETTER(real(c_double), zolo_report_spectrum_lo)
    GETTER(real(c_double), zolo_report_spectrum_hi)
    GETTER(real(c_double), zolo_report_shift)
    GETTER(type(c_ptr), zolo_plan_report)
    GETTER(type(c_ptr), zolo_plan_op)
    DESTROYER(zolo_op_destroy)
    DESTROYER(zolo_plan_destroy)
    integer(c_int) function zolo_plan_create(plan, op, which) bind(c)
      import
      type(c_ptr), intent(out) :: plan
      type(c_ptr), value :: op
      integer(c_int), value :: which
    end function
    integer(c_int) function zolo_plan_create_pow(plan, op, power) bind(c)
      import
      type(c_ptr), intent(out) :: plan
      type(c_ptr), value :: op
      real(c_double), value :: power
    end function
    integer(c_int) function zolo_plan_create_exp(plan, op, t) bind(c)
      import
      type(c_ptr), intent(out) :: plan
      type(c_ptr), value :: op
      real(c_double), value :: t
    end function
    integer(c_int) function zolo_plan_create_fermi(plan, op, kt) bind(c)
      import
      type(c_ptr), intent(out) :: plan
      type(c_ptr), value :: op
      real(c_double), value :: kt
    end function
    integer(c_int) function zolo_logdet(op, logdet) bind(c)
      import
      type(c_ptr), value :: op
      real(c_double), intent(inout) :: logdet
    end function
    integer(c_int) function zolo_plan_trace(plan, trace) bind(c)
      import
      type(c_ptr), value :: plan
      real(c_double), intent(inout) :: trace
    end function
    integer(c_int) function c_plan_diagonal(plan, diagonal) bind(c, name="zolo_plan_diagonal")
      import
      type(c_ptr), value :: plan
      real(c_double), intent(inout) :: diagonal(*)
    end function
    integer(c_int) function c_plan_entries(plan, on_h, on_s) bind(c, name="zolo_plan_entries")
      import
      type(c_ptr), value :: plan, on_h, on_s
    end function
    integer(c_int64_t) function zolo_op_entry_count(op, of_metric) bind(c)
      import
      type(c_ptr), value :: op
      integer(c_int), value :: of_metric
    end function
    integer(c_int) function zolo_op_pencil(op, h, s) bind(c)
      import
      type(c_ptr), intent(out) :: op
      type(c_ptr), value :: h, s
    end function
    integer(c_int) function c_plan_set_progress(plan, progress, ctx) bind(c, name="zolo_plan_set_progress")
      import
      type(c_ptr), value :: plan
      type(c_funptr), value :: progress, ctx
    end function
    integer(c_int) function c_plan_set_solver(plan, solver, ctx) bind(c, name="zolo_plan_set_solver")
      import
      type(c_ptr), value :: plan
      type(c_funptr), value :: solver, ctx
    end function
    integer(c_int) function c_plan_set_deflation(plan, count, values, vectors, ld) &
        bind(c, name="zolo_plan_set_deflation")
      import
      type(c_ptr), value :: plan, values, vectors
      integer(c_int64_t), value :: count, ld
    end function
    integer(c_int) function c_plan_matrix(plan, f, ldf) bind(c, name="zolo_plan_matrix")
      import
      type(c_ptr), value :: plan, f
      integer(c_int64_t), value :: ldf
    end function
    integer(c_int) function c_plan_derivative(plan, count, stride, e, d, statuses, errors) &
        bind(c, name="zolo_plan_derivative")
      import
      type(c_ptr), value :: plan, e, d, statuses, errors
      integer(c_int64_t), value :: count, stride
    end function
    integer(c_int) function c_plan_low_modes(plan, values, vectors, ld) bind(c, name="zolo_plan_low_modes")
      import
      type(c_ptr), value :: plan, values, vectors
      integer(c_int64_t), value :: ld
    end function
    integer(c_int) function c_plan_solve_shifts(plan, count, shifts, v, x, ldx) &
        bind(c, name="zolo_plan_solve_shifts")
      import
      type(c_ptr), value :: plan, v, x
      integer(c_int64_t), value :: count, ldx
      real(c_double), intent(in) :: shifts(*)
    end function
    integer(c_int) function c_plan_gradient(plan, ncols, u, ldu, v, ldv, pairs, ctx) &
        bind(c, name="zolo_plan_gradient")
      import
      type(c_ptr), value :: plan, u, v, ctx
      integer(c_int64_t), value :: ncols, ldu, ldv
      type(c_funptr), value :: pairs
    end function
    integer(c_int) function zolo_plan_set_spectrum(plan, lo, hi) bind(c)
      import
      type(c_ptr), value :: plan
      real(c_double), value :: lo, hi
    end function
    integer(c_int) function c_op_dense(op, scalar, n, a, lda, flags) bind(c, name="zolo_op_dense")
      import
      type(c_ptr), intent(out) :: op
      integer(c_int), value :: scalar, flags
      integer(c_int64_t), value :: n, lda
      type(c_ptr), value :: a
    end function
    integer(c_int) function c_op_csr(op, scalar, n, starts, columns, values, flags) &
        bind(c, name="zolo_op_csr")
      import
      type(c_ptr), intent(out) :: op
      integer(c_int), value :: scalar, flags
      integer(c_int64_t), value :: n
      type(c_ptr), value :: starts, columns, values
    end function
    integer(c_int) function c_op_callback(op, scalar, n, matvec, ctx) bind(c, name="zolo_op_callback")
      import
      type(c_ptr), intent(out) :: op
      integer(c_int), value :: scalar
      integer(c_int64_t), value :: n
      type(c_funptr), value :: matvec
      type(c_ptr), value :: ctx
    end function
    integer(c_int) function c_op_set_release(op, release) bind(c, name="zolo_op_set_release")
      import
      type(c_ptr), value :: op
      type(c_funptr), value :: release
    end function
    integer(c_int) function c_plan_apply(plan, ncols, v, ldv, y, ldy) bind(c, name="zolo_plan_apply")
      import
      type(c_ptr), value :: plan, v, y
      integer(c_int64_t), value :: ncols, ldv, ldy
    end function
    type(c_ptr) function c_last_message() bind(c, name="zolo_last_message")
      import
    end function
    integer(c_size_t) function strlen(text) bind(c)
      import
      type(c_ptr), value :: text
    end function
  end interface

  abstract interface
    ! A result other than 0 cancels.
    integer function progress_function(report)
      import
      type(c_ptr), intent(in) :: report
    end function
  end interface

contains

  ! A callback's context is the caller's own procedure, so nothing has to be kept.
  integer(c_int) function zolo_plan_set_progress(plan, progress) result(status)
    type(c_ptr), intent(in) :: plan
    procedure(progress_function), optional :: progress
    status = c_plan_set_progress(plan, c_null_funptr, c_null_funptr)
    if (present(progress)) status = c_plan_set_progress(plan, c_funloc(watch), c_funloc(progress))
  end function

  recursive integer(c_int) function watch(ctx, report) bind(c, name="")
    type(c_funptr), value :: ctx
    type(c_ptr), value :: report
    procedure(progress_function), pointer :: progress
    call c_f_procpointer(ctx, progress)
    watch = progress(report)
  end function

  recursive integer(c_int) function zolo_plan_diagonal(plan, diagonal) result(status)
    type(c_ptr), intent(in) :: plan
    real(c_double), allocatable, intent(out) :: diagonal(:)
    allocate (diagonal(zolo_op_size(zolo_plan_op(plan))), stat=status)
    status = merge(ZOLO_OK, ZOLO_NO_MEMORY, status == 0)
    if (status == ZOLO_OK) status = c_plan_diagonal(plan, diagonal)
  end function

  function zolo_last_message() result(message)
    character(:), allocatable :: message
    character(kind=c_char), pointer :: letters(:)
    integer :: i
    call c_f_pointer(c_last_message(), letters, [strlen(c_last_message())])
    allocate (character(size(letters)) :: message)
    do i = 1, size(letters)
      message(i:i) = letters(i)
    end do
  end function

  integer(c_int) function triangle_or_full(triangle)
    integer(c_int), intent(in), optional :: triangle
    triangle_or_full = ZOLO_FULL
    if (present(triangle)) triangle_or_full = triangle
  end function

  ! The first of two entries' addresses, or null if there is a gap between them.
  type(c_ptr) function unless_strided(first, second, bits)
    type(c_ptr), intent(in) :: first, second
    integer, intent(in) :: bits
    unless_strided = first
    if (all(stride(first, second, 1) /= [0, bits/8])) unless_strided = c_null_ptr
  end function

  ! How many entries of `bytes` each lie from one address to another.
  integer(c_int64_t) function stride(from, to, bytes)
    type(c_ptr), intent(in) :: from, to
    integer, intent(in) :: bytes
    stride = (transfer(to, 0_c_intptr_t) - transfer(from, 0_c_intptr_t))/bytes
  end function
end module

#include "rational.fi"

#define IF_PACKED(a) unless_strided(c_loc(a(1)), c_loc(a(min(2, size(a)))), storage_size(a))

#define SCALAR real(c_float)
#define SCALAR_CODE 1
module zolo_f32
#include "typed.fi"
end module

#define SCALAR real(c_double)
#define SCALAR_CODE 2
module zolo_f64
#include "typed.fi"
end module

#define SCALAR complex(c_float_complex)
#define PART c_float
#define SCALAR_CODE 3
module zolo_c64
#include "typed.fi"
end module

#define SCALAR complex(c_double_complex)
#define PART c_double
#define SCALAR_CODE 4
module zolo_c128
#include "typed.fi"
end module

module zolo
  use zolo_c
  use zolo_coefficients
  use zolo_f32
  use zolo_f64
  use zolo_c64
  use zolo_c128
  implicit none
  private
  public :: c_ptr, apply_sgn, apply_sqrt, apply_invsqrt, apply_pow, zolo_last_message
  public :: apply_log, zolo_plan_create_exp, zolo_plan_create_fermi, ZOLO_LOG
  public :: zolo_op_dense, zolo_op_csr, zolo_op_callback, zolo_op_set_shift, zolo_op_changed, &
    zolo_op_set_cost, zolo_op_set_precision, zolo_op_size, zolo_op_destroy, zolo_op_pencil
  public :: zolo_plan_create, zolo_plan_set_tolerance, zolo_plan_set_spectrum, &
    zolo_plan_set_cutoff, zolo_plan_set_method, zolo_plan_set_frozen, zolo_plan_set_memory_budget, &
    zolo_plan_set_matvec_limit, zolo_plan_apply, zolo_plan_report, zolo_plan_destroy, &
    zolo_plan_create_pow, zolo_plan_set_deflation, zolo_plan_set_low_modes, zolo_plan_low_modes, &
    zolo_plan_set_progress, zolo_plan_set_solver, zolo_plan_solve_shifts, zolo_plan_gradient, &
    zolo_plan_matrix, zolo_plan_derivative
  public :: zolo_plan_set_pseudo, zolo_plan_set_relative_cutoff, zolo_plan_set_states, zolo_report_shift, &
    zolo_logdet, zolo_plan_trace, zolo_plan_diagonal, zolo_plan_entries
  public :: zolo_plan_rational, zolo_rational_from_degree, zolo_rational_from_tolerance, &
    zolo_rational_pow_from_degree, zolo_rational_pow_from_tolerance, zolo_rational_degree, &
    zolo_rational_max_error, zolo_rational_eval, zolo_rational_partial_fractions, &
    zolo_rational_product, zolo_rational_continued_fraction, zolo_rational_cayley, &
    zolo_rational_extrema, zolo_rational_destroy
  public :: zolo_report_status, zolo_report_error, zolo_report_certified, zolo_report_method, &
    zolo_report_matvecs, zolo_report_poles, zolo_report_seconds, zolo_report_workspace, &
    zolo_report_spectrum_lo, zolo_report_spectrum_hi
  public :: ZOLO_OK, ZOLO_INACCURATE, ZOLO_MATVEC_LIMIT, ZOLO_BAD_ARGUMENT, ZOLO_NO_MEMORY, &
    ZOLO_OVER_BUDGET, ZOLO_CALLBACK_FAILED, ZOLO_CANCELLED, ZOLO_NOT_FINITE, ZOLO_NOT_HERMITIAN, &
    ZOLO_NEGATIVE_EIGENVALUE, ZOLO_SINGULAR, ZOLO_OUT_OF_RANGE, ZOLO_UNSUPPORTED, &
    ZOLO_SOLVER_FAILED, ZOLO_NOT_CONVERGED
  public :: ZOLO_SGN, ZOLO_SQRT, ZOLO_INVSQRT, ZOLO_METHOD_AUTO, ZOLO_METHOD_CG, &
    ZOLO_METHOD_DIRECT, ZOLO_METHOD_EIG, ZOLO_LOWER, ZOLO_UPPER, ZOLO_FULL
end module
