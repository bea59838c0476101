dnl ZOLO_OPTIONAL(NAME, PURPOSE, PACKAGE, TEST)
dnl Adds --with-NAME, the conditional WITH_NAME and the macro ZOLO_HAVE_NAME. TEST sets found=yes.
AC_DEFUN([ZOLO_OPTIONAL], [
AC_ARG_WITH([$1], [AS_HELP_STRING([--without-$1], [leave out $2])])
found=no
AS_IF([test "$with_$1" != no], [$4])
AS_IF([test "$found" = yes],
  [AC_DEFINE([ZOLO_HAVE_]m4_toupper([$1])) state=yes],
  [test "$with_$1" = yes], [AC_MSG_ERROR([--with-$1 cannot be met; install $3])],
  [test "$with_$1" = no], [state=no],
  [state="no; install $3"])
with_$1=$found
AS_IF([test "$found" = yes], [FEATURES="$FEATURES $1"])
AC_SUBST([FEATURES])
optional_summary="$optional_summary
  $2: $state"
AM_CONDITIONAL([WITH_]m4_toupper([$1]), [test "$found" = yes])
])

dnl Debian installs OpenBLAS's threading variants side by side and favours the pthread one, whose
dnl threads compete with OpenMP's. The OpenMP one is preferred here, and pinned by a run path.
AC_DEFUN([ZOLO_BLAS], [
AC_ARG_WITH([openblas], [AS_HELP_STRING([--with-openblas=openmp|pthread|system],
  [Debian's variant to link, or whichever pkg-config finds @<:@default: openmp if installed@:>@])])
openblas_kind=${with_openblas:-openmp}
dnl Newer clang cannot name Debian's directory for the target, which is its triplet without the vendor.
AC_REQUIRE([AC_CANONICAL_HOST])
multiarch=`$CC -print-multiarch 2>/dev/null` || multiarch=
openblas_dir=/usr/lib/${multiarch:-$host_cpu-$host_os}/openblas-$openblas_kind
AS_IF([test -z "$OPENBLAS_LIBS" && test -f "$openblas_dir/pkgconfig/openblas.pc"], [
  OPENBLAS_CFLAGS=`$PKG_CONFIG --cflags "$openblas_dir/pkgconfig/openblas.pc"`
  OPENBLAS_LIBS="-L$openblas_dir -Wl,-rpath,$openblas_dir -lopenblas"
], [test -n "$with_openblas" && test "$with_openblas" != system], [
  AC_MSG_ERROR([that OpenBLAS is missing; install libopenblas-$with_openblas-dev])
], [
  openblas_kind=system
  PKG_CHECK_MODULES([OPENBLAS], [openblas], [],
    [AC_MSG_ERROR([OpenBLAS is missing; install libopenblas-openmp-dev])])
])
dnl LAPACK is Fortran, so a static link needs its runtime. That needs libquadmath on targets that
dnl have one, which OpenBLAS's own list leaves out. It also calls pthread_mutex_destroy at exit
dnl through a weak reference, which is null unless something pulls it out of glibc's archive.
AS_CASE([`$PKG_CONFIG --static --libs openblas 2>/dev/null`], [*-lgfortran*], [
  FORTRAN_RUNTIME=-lgfortran
  AS_IF([test -f "`$CC -print-file-name=libquadmath.a 2>/dev/null`"],
    [FORTRAN_RUNTIME="$FORTRAN_RUNTIME -lquadmath"])
  AS_CASE([$host_os], [linux*], [FORTRAN_RUNTIME="$FORTRAN_RUNTIME -Wl,-u,pthread_mutex_destroy"])])
AC_SUBST([FORTRAN_RUNTIME])

saved_CPPFLAGS=$CPPFLAGS saved_LIBS=$LIBS
CPPFLAGS="$CPPFLAGS $OPENBLAS_CFLAGS" LIBS="$OPENBLAS_LIBS -lm $LIBS"
AC_CHECK_FUNC([cblas_dgemm], [], [AC_MSG_ERROR([OpenBLAS does not link; install libopenblas-openmp-dev])])
AC_CHECK_HEADER([lapacke.h], [], [AC_MSG_ERROR([LAPACKE is missing; install liblapacke-dev])])
AC_SEARCH_LIBS([LAPACKE_dsyevd_work], [lapacke], [], [AC_MSG_ERROR([LAPACKE is missing; install liblapacke-dev])])
AS_CASE([$ac_cv_search_LAPACKE_dsyevd_work], [-l*], [LAPACKE_LIBS=$ac_cv_search_LAPACKE_dsyevd_work])
CPPFLAGS=$saved_CPPFLAGS LIBS=$saved_LIBS
AC_SUBST([BLAS_LIBS], ["$LAPACKE_LIBS $OPENBLAS_LIBS"])
])

dnl ZOLO_SIMD(NAME, FLAGS): whether the kernels can be built for an x86 instruction set.
AC_DEFUN([ZOLO_SIMD], [
AC_CACHE_CHECK([whether $CC builds $1 kernels], [zolo_cv_$1], [
  saved_CFLAGS=$CFLAGS
  CFLAGS="$CFLAGS $2"
  AC_LINK_IFELSE([AC_LANG_PROGRAM([], [[return __builtin_cpu_supports("avx2");]])],
    [zolo_cv_$1=yes], [zolo_cv_$1=no])
  CFLAGS=$saved_CFLAGS])
AS_IF([test "$zolo_cv_$1" = yes], [AC_DEFINE([ZOLO_HAVE_$1])])
AC_SUBST([$1_CFLAGS], ["$2"])
AM_CONDITIONAL([WITH_$1], [test "$zolo_cv_$1" = yes])
])

AC_DEFUN([ZOLO_FIND_SUITESPARSE], [
AC_ARG_VAR([SUITESPARSE_CFLAGS], [C compiler flags for SuiteSparse])
AC_ARG_VAR([SUITESPARSE_LIBS], [linker flags for SuiteSparse])
: ${SUITESPARSE_CFLAGS=-isystem /usr/include/suitesparse}
: ${SUITESPARSE_LIBS=-lcholmod -lsuitesparseconfig}
saved_CPPFLAGS=$CPPFLAGS saved_LIBS=$LIBS
CPPFLAGS="$CPPFLAGS $SUITESPARSE_CFLAGS" LIBS="$SUITESPARSE_LIBS $BLAS_LIBS $LIBS"
AC_MSG_CHECKING([for CHOLMOD])
AC_LINK_IFELSE([AC_LANG_PROGRAM([[#include <cholmod.h>]], [[return cholmod_l_start(0);]])],
  [found=yes], [SUITESPARSE_CFLAGS= SUITESPARSE_LIBS=])
AC_MSG_RESULT([$found])
CPPFLAGS=$saved_CPPFLAGS LIBS=$saved_LIBS
])

dnl Contexts, which keep its random numbers and threads private, came with version 7.
AC_DEFUN([ZOLO_FIND_SCOTCH], [
AC_ARG_VAR([SCOTCH_CFLAGS], [C compiler flags for Scotch])
AC_ARG_VAR([SCOTCH_LIBS], [linker flags for Scotch])
: ${SCOTCH_CFLAGS=-isystem /usr/include/scotch}
: ${SCOTCH_LIBS=-lscotch -lscotcherr}
saved_CPPFLAGS=$CPPFLAGS saved_LIBS=$LIBS
CPPFLAGS="$CPPFLAGS $SCOTCH_CFLAGS" LIBS="$SCOTCH_LIBS $LIBS"
AC_MSG_CHECKING([for Scotch 7])
AC_LINK_IFELSE([AC_LANG_PROGRAM([[#include <stdint.h>
#include <stdio.h>
#include <scotch.h>]], [[SCOTCH_Context c; return SCOTCH_contextInit(&c);]])],
  [found=yes], [SCOTCH_CFLAGS= SCOTCH_LIBS=])
AC_MSG_RESULT([$found])
CPPFLAGS=$saved_CPPFLAGS LIBS=$saved_LIBS
])

AC_DEFUN([ZOLO_FIND_MPI], [
AC_ARG_VAR([MPIRUN], [the MPI launcher])
AC_PATH_PROGS([MPIRUN], [mpirun mpiexec])
AS_IF([test -n "$MPIRUN"], [PKG_CHECK_MODULES([MPI], [mpi-c], [found=yes],
  [PKG_CHECK_MODULES([MPI], [ompi-c], [found=yes], [:])])])
])

dnl ZOLO_FIND_INTERPRETER(MODULES)
dnl The first Python on the path may not be the one that the system's packages belong to.
AC_DEFUN([ZOLO_FIND_INTERPRETER], [
AC_ARG_VAR([PYTHON], [the Python interpreter])
AC_MSG_CHECKING([for Python 3.9 with $1])
for candidate in ${PYTHON:-/usr/bin/python3 python3}; do
  AS_IF([$candidate -c 'import sys, $1; sys.exit(sys.hexversion < 0x3090000)' 2>/dev/null],
    [PYTHON=$candidate found=yes; break])
done
AC_MSG_RESULT([$found])
])

AC_DEFUN([ZOLO_FIND_PYTHON], [
AS_IF([test "$enable_shared" = yes], [ZOLO_FIND_INTERPRETER([numpy])])
AS_IF([test "$found" = yes], [
  python_version=`$PYTHON -c 'import sys; print(*sys.version_info@<:@:2@:>@, sep=".")'`
  python_packages=`$PYTHON -c 'import os, site; print(os.path.basename(site.getsitepackages()@<:@0@:>@))'`
  : ${pythondir='${prefix}'/lib/python$python_version/$python_packages}
])
AC_ARG_VAR([pythondir], [where to install the Python package])
])

AC_DEFUN([ZOLO_FIND_FORTRAN], [
AC_LANG_PUSH([Fortran])
AC_MSG_CHECKING([for a Fortran compiler with iso_c_binding])
AC_COMPILE_IFELSE([AC_LANG_PROGRAM([], [[      use, intrinsic :: iso_c_binding]])], [found=yes])
AC_MSG_RESULT([$found])
AC_LANG_POP([Fortran])
dnl A callback's mold is there only for its type.
AS_IF([test "$ac_cv_fc_compiler_gnu" = yes],
  [AC_SUBST([FORTRAN_WARNINGS], ["-std=f2018 -Wall -Wno-unused-dummy-argument"])])
])

AC_DEFUN([ZOLO_FIND_CXX], [
AC_LANG_PUSH([C++])
AC_CHECK_HEADER([complex], [found=yes])
AC_LANG_POP([C++])
])
