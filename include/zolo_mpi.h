/* zolo on MPI. Copyright (c) The zolo authors. SPDX-License-Identifier: BSD-2-Clause
 *
 *     zolo_op_callback(&H, ZOLO_F64, local_rows, matvec, ctx);
 *     zolo_op_set_comm(H, comm);
 *     apply_sgn(H, v);          // collective; v holds this rank's rows
 *
 * This header is the whole adapter, so it is compiled against whichever MPI the program uses. */
#ifndef ZOLO_MPI_H
#define ZOLO_MPI_H

#include <limits.h>
#include <mpi.h>
#include <zolo.h>

/* The communicator travels as its Fortran handle, an integer, so there is nothing to free. */
static inline int zolo_mpi_sum_(void *ctx, int64_t count, double *values) {
    const MPI_Comm comm = MPI_Comm_f2c((MPI_Fint)(intptr_t)ctx);
    if (count > INT_MAX)
        return 1;
    return MPI_Allreduce(MPI_IN_PLACE, values, (int)count, MPI_DOUBLE, MPI_SUM, comm) !=
           MPI_SUCCESS;
}

/* Distributes a callback operator over a communicator, which must outlive it. MPI is called only on
 * the thread that applies a plan. */
static inline zolo_status zolo_op_set_comm(zolo_op *op, MPI_Comm comm) {
    int rank = -1; /* which is refused */
    if (comm != MPI_COMM_NULL && MPI_Comm_rank(comm, &rank) != MPI_SUCCESS)
        rank = -1;
    return zolo_op_set_global_sum(op, rank, zolo_mpi_sum_, (void *)(intptr_t)MPI_Comm_c2f(comm));
}

#endif
