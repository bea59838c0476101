/* The trace from the eigenvalues, and all of F = Z f(X) Z* from the eigenvectors too. One reduction
 * serves the whole search for a chemical potential. */
#pragma once

#include "method/selection.h"

/*  The errors are Inf if an eigenvalue is not clearly in f's domain. */
zolo_status zl_select_by_eigenvalues(const zl_task *task, zl_selection *selection);
