#include "readers.h"

#include "npy.h"
#include "parsers.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define MARK(text) text, sizeof(text) - 1

static const char petsc[] =
    "a PETSc binary file; view the matrix in the format ascii_matrixmarket, or load it with "
    "PetscBinaryIO.py and save it with scipy.sparse.save_npz";

static const struct {
    size_t offset;
    const char *mark;
    size_t length;
    const char *advice;
} foreign_formats[] = {
    {10, MARK(" MAT-file"),
     "a MATLAB file; save the matrix there with writematrix, or load it with scipy.io.loadmat and "
     "save it with scipy.io.mmwrite"},
    {0, MARK("\x89HDF\r\n\x1A\n"),
     "an HDF5 file; load the array with h5py and save it with numpy.save"},
    {0, MARK("\0\x12\x7B\x50"), petsc},
    {0, MARK("\0\0\0\0\0\x12\x7B\x50"), petsc},
    {0, MARK("\0\x12\x7B\x4E"),
     "a PETSc binary vector; load it with PetscBinaryIO.py and save it with numpy.save"},
    {0,
     MARK("\xFD"
          "7zXZ\0"),
     "compressed by xz; decompress it, or pipe it in: xz -dc FILE | zolo sqrt -"},
    {4, MARK("1AY&SY"),
     "compressed by bzip2; decompress it, or pipe it in: bzip2 -dc FILE | zolo sqrt -"},
    {0, MARK("\x28\xB5\x2F\xFD"),
     "compressed by zstd; decompress it, or pipe it in: zstd -dc FILE | zolo sqrt -"},
    {0, MARK("X\n\0\0\0"), "an R object; save it there with write.csv or Matrix::writeMM"},
    {0, MARK("RDX3\n"), "an R workspace; save the matrix there with write.csv or Matrix::writeMM"}};

/* The third line starts with a type such as RSA, and the fourth with a Fortran format. */
static bool is_rutherford_boeing(source *s) {
    enum { HEADER = 5 * 82 };
    const size_t size = source_peek(s, HEADER);
    char header[HEADER + 1] = "", type[4], bracket[2];
    for (size_t i = 0; i < size && i < HEADER; i++)
        header[i] = (char)tolower(s->bytes[s->start + i]);
    const char *third = strchr(header, '\n') ? strchr(strchr(header, '\n') + 1, '\n') : NULL;
    return third && sscanf(third, "\n%3[a-z] %*[0-9] %*[0-9] %*[^\n] %1[(]", type, bracket) == 2 &&
           strlen(type) == 3 && strchr("rcpiq", type[0]) && strchr("suhzr", type[1]) &&
           strchr("ae", type[2]);
}

static bool parse_text(source *s, matrix *m) {
    text t;
    text_open(&t, s);
    const bool ok = finds_banner(&t) ? parse_market(&t, m) : parse_table(&t, m);
    text_close(&t);
    return ok;
}

static bool parse_gzip(source *s, matrix *m) {
    source inflated;
    source_of_compressed(&inflated, s, true);
    const bool ok = parse_any(&inflated, m);
    if (ok)
        source_drain(&inflated);
    source_close(&inflated);
    return ok;
}

bool parse_any(source *s, matrix *m) {
    if (source_shows(s, 0, MARK("\x1F\x8B")))
        return parse_gzip(s, m);
    if (source_shows(s, 0, MARK(NPY_MAGIC)))
        return parse_npy(s, m);
    if (source_shows(s, 0, MARK("PK\3\4")))
        return parse_npz(s, m);
    if (source_shows(s, 257, MARK("ustar\0")) || source_shows(s, 257, MARK("ustar  \0")))
        return parse_tar(s, m);
    for (size_t i = 0; i < sizeof foreign_formats / sizeof *foreign_formats; i++)
        if (source_shows(s, foreign_formats[i].offset, foreign_formats[i].mark,
                         foreign_formats[i].length))
            return FAIL_IN(s->in, 0, "this is %s", foreign_formats[i].advice);
    if (is_rutherford_boeing(s))
        return FAIL_IN(
            s->in, 0,
            "this is a Rutherford-Boeing or Harwell-Boeing file; download the Matrix Market "
            "version, or load it in R with Matrix::readHB and save it with Matrix::writeMM");
    return parse_text(s, m);
}

bool read_input(input *in, matrix *m) {
    source s;
    source_of_file(&s, in);
    *m = (matrix){0};
    const bool ok = parse_any(&s, m);
    if (in->is_damaged)
        *in->p = in->damage;
    if (!ok || in->is_damaged)
        return false;
    if (!in->options.wants_vectors) {
        keep_triangle(m, in->options.triangle);
        return true;
    }
    if (!make_dense(m, in->options.memory))
        return FAIL_IN(in, 0, "the vectors do not fit in memory");
    if (m->rows != in->options.n) { /* one row */
        m->rows = in->options.n;
        m->columns = 1;
    }
    return true;
}

bool read_file(const char *path, read_options options, matrix *m, problem *p) {
    const bool is_standard = strcmp(path, "-") == 0;
    input in = {is_standard ? "standard input" : path, is_standard ? stdin : fopen(path, "rb"),
                .options = options, .p = p};
    *m = (matrix){0};
    if (!in.file)
        return FAIL_IN(&in, 0, "cannot open it: %s", strerror(errno));
    struct stat status;
    if (fstat(fileno(in.file), &status) == 0 && S_ISREG(status.st_mode))
        in.size = (double)status.st_size;
    const bool ok = read_input(&in, m);
    if (!is_standard)
        (void)fclose(in.file);
    return ok;
}

/* Opening a pipe would wait for its writer, who may be waiting for us to read another. */
bool input_probe(const char *path, problem *p) {
    struct stat status;
    if (!path || strcmp(path, "-") == 0)
        return true;
    if (stat(path, &status) != 0 || access(path, R_OK) != 0)
        return FAIL(p, path, 0, "cannot open it: %s", strerror(errno));
    return !S_ISDIR(status.st_mode) || FAIL(p, path, 0, "cannot read it: %s", strerror(EISDIR));
}
