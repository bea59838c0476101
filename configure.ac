AC_PREREQ([2.69])
dnl The version is stated once, in the header.
AC_INIT([zolo], m4_esyscmd_s([sed -n 's/^.define ZOLO_VERSION_[A-Z]* //p' include/zolo.h | paste -sd . -]))
AC_CONFIG_SRCDIR([include/zolo.h])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_MACRO_DIRS([m4])
AM_INIT_AUTOMAKE([1.15 foreign subdir-objects tar-ustar -Wall -Wno-extra-portability])
AM_SILENT_RULES([yes])

dnl current:revision:age. The interface only grows, so current and age rise together.
AC_SUBST([LIBRARY_VERSION], [4:0:4])

m4_ifndef([PKG_PROG_PKG_CONFIG], [m4_fatal([pkg-config's macros are missing; install pkg-config])])
AC_PROG_CC
AC_PROG_CXX
AC_PROG_FC
LT_INIT
PKG_PROG_PKG_CONFIG
PKG_INSTALLDIR
AC_SYS_LARGEFILE

AC_ARG_ENABLE([werror], [AS_HELP_STRING([--enable-werror], [make compiler warnings errors])])
WARNING_CFLAGS="-Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wno-missing-field-initializers"
# "omp simd" is a hint, which clang cannot follow for a floating-point maximum.
AS_IF([$CC --version | grep clang > /dev/null], [WARNING_CFLAGS="$WARNING_CFLAGS -Wno-pass-failed"])
AS_IF([test "$enable_werror" = yes], [WERROR=-Werror])
AC_SUBST([WARNING_CFLAGS])
AC_SUBST([WERROR])

AC_OPENMP
AS_IF([test -z "$OPENMP_CFLAGS"],
  [AC_MSG_ERROR([OpenMP is missing; use gcc, or install libomp-dev for clang])])

ZOLO_BLAS
ZOLO_SIMD([AVX2], [-mavx2 -mfma])
ZOLO_SIMD([AVX512], [-mavx512f -mfma])

ZOLO_OPTIONAL([suitesparse], [sparse factorisation], [libsuitesparse-dev], [ZOLO_FIND_SUITESPARSE])
ZOLO_OPTIONAL([scotch], [nested dissection], [libscotch-dev, and SuiteSparse],
  [AS_IF([test "$with_suitesparse" = yes], [ZOLO_FIND_SCOTCH])])
ZOLO_OPTIONAL([zlib], [gzip input for the program], [zlib1g-dev],
  [PKG_CHECK_MODULES([ZLIB], [zlib], [found=yes], [:])])
ZOLO_OPTIONAL([mpi], [zolo_mpi.h], [libopenmpi-dev and openmpi-bin], [ZOLO_FIND_MPI])
ZOLO_OPTIONAL([petsc], [zolo_petsc.h], [libpetsc-real-dev, and MPI],
  [AS_IF([test "$with_mpi" = yes], [PKG_CHECK_MODULES([PETSC], [PETSc], [found=yes], [:])])])
ZOLO_OPTIONAL([slepc], [SLEPc as a peer in the benchmarks], [libslepc-real-dev, and PETSc],
  [AS_IF([test "$with_petsc" = yes], [PKG_CHECK_MODULES([SLEPC], [SLEPc PETSc], [found=yes], [:])])])
ZOLO_OPTIONAL([python], [the Python package], [python3-numpy], [ZOLO_FIND_PYTHON])
ZOLO_OPTIONAL([fortran], [the Fortran module], [gfortran], [ZOLO_FIND_FORTRAN])
ZOLO_OPTIONAL([pytest], [the tests of the program and the manual], [python3-pytest, python3-scipy and python3-mpmath],
  [ZOLO_FIND_INTERPRETER([pytest, scipy, mpmath])])
ZOLO_OPTIONAL([cxx], [the C++ test], [g++], [ZOLO_FIND_CXX])
ZOLO_OPTIONAL([cmocka], [the C tests], [libcmocka-dev],
  [PKG_CHECK_MODULES([TEST], [cmocka], [found=yes], [:])])

ZOLO_OPTIONAL([mpfr], [the sweep of call sequences], [libmpfr-dev, and cmocka],
  [AS_IF([test "$with_cmocka" = yes], [PKG_CHECK_MODULES([MPFR], [mpfr], [found=yes], [:])])])

AC_CONFIG_FILES([Makefile zolo.pc zolo-fortran.pc])
AC_OUTPUT

AC_MSG_NOTICE([zolo $PACKAGE_VERSION, on OpenBLAS ($openblas_kind)$optional_summary])
