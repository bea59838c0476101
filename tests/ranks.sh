#!/bin/sh
# Runs the MPI test programs on 1, 2 and 3 ranks. A hang is a failure.
set -eu
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# A rank that fails an assertion must not leave the others waiting.
export CMOCKA_TEST_ABORT=1
export ZOLO_TRACE=1 # for .ci/run
# MPI keeps memory until the process ends.
export ASAN_OPTIONS=detect_leaks=0
for program in $RANK_TESTS; do
    for ranks in 1 2 3; do
        echo "$program on $ranks ranks"
        timeout 300 "$MPIRUN" -np "$ranks" "$program"
    done
done

if echo "$ZOLO_FEATURES" | grep -qw python && "$PYTHON" -c 'import petsc4py, pytest, scipy' 2> /dev/null; then
    for ranks in 1 2 3; do
        echo "petsc4py on $ranks ranks"
        timeout 600 "$MPIRUN" -np "$ranks" "$PYTHON" -m pytest -qx -p no:cacheprovider \
            "$(dirname "$0")/ranks_python.py"
    done
fi

# Ranks whose threads, OpenBLAS kernels, own loops and libm variants differ.
if [ "$(uname -m)" = x86_64 ]; then
    echo "tests/ranks_mpi on unlike ranks"
    OMP_WAIT_POLICY=passive timeout 300 "$MPIRUN" --bind-to none -np 1 tests/ranks_mpi : -np 1 env \
        OMP_NUM_THREADS=2 OPENBLAS_NUM_THREADS=2 OPENBLAS_CORETYPE=Nehalem ZOLO_SIMD=portable \
        GLIBC_TUNABLES=glibc.cpu.hwcaps=-FMA,-AVX2 tests/ranks_mpi
fi
