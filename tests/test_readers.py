"""Files as people save them give the clean file's result, or a message that locates the fault."""
import gzip

import numpy as np
import pytest

from conftest import FEATURES, reference, relative_error

BANNER = "%%MatrixMarket matrix coordinate real symmetric\n"
MATRIX = BANNER + "3 3 5\n1 1 2.5\n2 1 -1\n2 2 3\n3 2 0.25\n3 3 4\n"
H = np.array([[2.5, -1, 0], [-1, 3, 0.25], [0, 0.25, 4]])
VECTOR = "1.5\n2\n-3\n"
V = np.array([[1.5], [2], [-3]])
TWO = np.array([[1.5, 4], [2, 5.25], [-3, 6]])


def array(words, values):
    return f"%%MatrixMarket matrix array {words}\n3 3\n" + "".join(f"{x}\n" for x in values)


def extended(*entries):
    return MATRIX.replace("3 3 5", f"3 3 {5 + len(entries)}") + "\n".join(entries)


MATRICES = {
    **{name: MATRIX.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le",
                                              "utf-32", "utf-32-be")},
    "CRLF": MATRIX.replace("\n", "\r\n"),
    "CR": MATRIX.replace("\n", "\r"),
    "capitals": MATRIX.upper(),
    "one percent sign": MATRIX[1:],
    "blanks and tabs": "\n " + MATRIX.replace("\n", " \n\n\t").replace(" ", " \t"),
    "no final newline": MATRIX.rstrip(),
    "comments": MATRIX.replace("\n", " % é\n%" + "x" * 100000 + "\n").encode("latin-1"),
    "Fortran exponents": MATRIX.replace("2.5", "0.25D+01").replace(" 4", " 4" + "0" * 100 + ".-100"),
    "decimal commas": MATRIX.replace(".", ","),
    "commas between numbers": BANNER + MATRIX[len(BANNER):].replace(" ", ","),
    "no-break spaces": MATRIX.replace(" ", "\u00a0"),
    "Unicode minus": MATRIX.replace("-", "\u2212"),
    "indices as reals": MATRIX.replace("2 1 -1", "2.0e0 1.0e0 -1"),
    "mixed triangles": MATRIX.replace("2 1 -1", "1 2 -1"),
    "both triangles": extended("1 2 -1", "2 3 0.25"),
    "repeated entries": extended("2 1 3", "1 1 0.5", "2 1 -3", "1 1 -0.5"),
    "general": extended("1 2 -1", "2 3 0.25").replace("symmetric", "general"),
    "array": array("real general", H.flat),
    "array triangle": array("real symmetric", H[np.triu_indices(3)]),
    "array with both triangles": array("double symmetric", H.flat),
    "table": "2.5 -1 0\n-1 3 0.25\n0 0.25 4\n",
    "R table": '"V1" "V2" "V3"\n"1" 2.5 -1 0\n"2" -1 3 0.25\n"3" 0 0.25 4\n',
    "R table without quotes": "V1 V2 V3\n1 2.5 -1 0\n2 -1 3 0.25\n3 0 0.25 4\n",
    "R csv2": '"";"a";"b";"c"\n"a";2,5;-1;0\n"b";-1;3;0,25\n"c";0;0,25;4\n',
    "pandas": ",0,1,2\n0,2.5,-1,0\n1,-1,3,0.25\n2,0,0.25,4\n",
    "pandas with numbers for names": ",7,8,9\n7,2.5,-1,0\n8,-1,3,0.25\n9,0,0.25,4\n",
    "pandas without an index": "0,1,2\n2.5,-1,0\n-1,3,0.25\n0,0.25,4\n",
    "pandas without a header": "0,2.5,-1,0\n1,-1,3,0.25\n2,0,0.25,4\n",
}
if "zlib" in FEATURES:
    MATRICES["gzip"] = gzip.compress(MATRIX.encode("utf-16"))
    MATRICES["gzip members"] = gzip.compress(MATRIX[:60].encode()) + gzip.compress(MATRIX[60:].encode())


def check(program, h_text, v_text, h, v, function="sqrt"):
    done = program.apply(function, h_text, v_text)
    assert done.code == 0, done.message
    assert relative_error(done.y, reference(function, h, v)) < 1e-13


@pytest.mark.parametrize("name", MATRICES)
def test_matrix_variants(program, name):
    check(program, MATRICES[name], VECTOR, H, V)


@pytest.mark.parametrize("words, entries, below", [
    ("pattern symmetric", "2 1\n2 1\n3 3", 1), ("integer symmetric", "2 1 1\n2 1 2\n3 3 1", 3),
    ("complex hermitian", "1 2 1 2\n2 1 1 -2\n3 3 1 0", 1 - 2j),
    ("complex hermitian", "1 2 1 0\n1 2 0 2\n3 3 1 0", 1 - 2j),
    ("complex skew-symmetric", "2 1 0 1\n2 1 0 1\n3 3 1 0", 2j)])
def test_fields_and_symmetries(program, words, entries, below):
    h = np.array([[0, np.conj(below), 0], [below, 0, 0], [0, 0, 1]])
    check(program, f"%%MatrixMarket matrix coordinate {words}\n3 3 3\n{entries}", VECTOR, h, V, "sgn")


@pytest.mark.parametrize("text, v", [
    ("1.5 2 -3", V), ("1.5, 2, -3\n", V), ("1,5;2;-3", V), ("1,5\t2\t-3", V), ("1,5 2 -3", V),
    ("Kraft; in N\r\n1,5\r\n2\r\n-3\r\n\r\n", V), ("# made today\n+1.5\n2.\n-.3e1 # last\n", V),
    ("x\n1,5\n2,0\n-3,0\n", V), ('"1,5"\n"2"\n"-3"\n', V), ("1.5,\n2,\n-3,\n,\n", V),
    (",x\n0,1.5\n1,2\n2,-3\n", V), ('"","x"\n"1",1.5\n"2",2\n"3",-3\n', V),
    ("%%MatrixMarket matrix array real general\n1 3\n" + VECTOR, V),
    ("%%MatrixMarket matrix coordinate real general\n3 1 3\n3 1 -3\n1 1 1.5\n2 1 2\n", V),
    ("1.5 4\n2 5.25\n-3 6", TWO), ("My data\n\na,b\n1.5,4\n2,5.25\n-3,6", TWO),
    ("sep=;\n1,5;4\n2;5,25\n;\n-3;6".encode("utf-16"), TWO), ('"1,5",4\n2,"5,25"\n-3,6', TWO),
    (";1,5;4\n;2;5,25\n;-3;6", TWO), ("a,b\n1,4\n2,5\n3,6", np.array([[1., 4], [2, 5], [3, 6]])),
    ("1,-4\n2,5\n3,6", np.array([[1., -4], [2, 5], [3, 6]])),
    ('"x"\n"1" 1.5\n"2" 2\n"3" -3\n', V), ('"7" 1,5\n"2" 2\n"4" -3\n', V), ("x\na 1.5\nb 2\nc -3", V),
    ('"x" "y"\n"New York" 1.5 4\n"2" 2 5.25\n"c, d" -3 6\n', TWO), (",0\n0,1.5\n1,2.0\n2,-3.0\n", V),
    (",0,1\na,1.5,4\n2020-01-01,2,5.25\nc,-3,6", TWO), ("0,1\n1.5,4\n2,5.25\n-3,6", TWO),
    ("name,0,1\na,1.5,4\nb,2,5.25\nc,-3,6", TWO), ("\tx\nNew York\t1.5\nb\t2\nc\t-3", V),
    ('"";"x"\n"a";1,5\n"b";2\n"c";-3', V), (" 0 1\n0 1.5 4\n1 2 5.25\n2 -3 6", TWO),
    ("Run 1\nn 3\n" + VECTOR, V), ('"Run" 7\n1.5 4\n2 5.25\n-3 6', TWO), ("Run 1\nx,y\na,1.5\nb,2\nc,-3", V),
    ("(1.5,3)\n(2,4)\n(-3,-6)", V * (1 + 2j)), (" ( 1.5 , 3.0 )  (2.0,4.0) (-3, -6)", V * (1 + 2j)),
    ("(1.5,0),(4,0)\n(2,0),(5.25,0)\n(-3,0),(6,0)", TWO + 0j),
    ("  1.5 + 3i\n  2.0 + 4.0i\n -3 - 6i", V * (1 + 2j)), ("1.5+ 3i\n2 + 4im\n(-3+-6j)", V * (1 + 2j)),
    ("1.5 + 0i  4 - 0i\n2  5.25\n-3 + 0i 6", TWO + 0j),
    ("(1.5+1e-1j)\n2i\n-3", np.array([[1.5 + 0.1j], [2j], [-3]]))])
def test_vector_variants(program, text, v):
    check(program, MATRIX, text, H, v)


BROKEN = [
    ("", "banner"), (MATRIX[len(BANNER):], "line 1: expected a banner"),
    (MATRIX.replace("real", "quaternion"), 'line 1: the banner has "quaternion"'),
    (BANNER, "before its size line"), (MATRIX[:-6], "line 2: the size line calls for 5 entries"),
    (MATRIX + "1 1 1\n", "but the file has 6"), (MATRIX.replace("3 3 5", "3 4 5"), "square"),
    (MATRIX.replace("3 3 5", "-3 -3 5"), "line 2: the size -3"),
    (BANNER + "3 3 999999999999999\n1 1 1\n", "entries"),
    (BANNER + "1000000000000 1000000000000 1\n1 1 1\n", "memory"),
    ("%%MatrixMarket matrix array real general\n4000000000 4000000000\n1\n", "entries"),
    (MATRIX.replace("2 1 -1", "0 1 -1"), "line 4: the row index 0"),
    (MATRIX.replace("2 1 -1", "2 1.5 -1"), "line 4: the column index 1.5"),
    (MATRIX.replace("2 1 -1", "2 1"), "line 4: expected 3 numbers"),
    (MATRIX.replace("2 1 -1", "2 1 -1 0"), "line 4: expected 3 numbers"),
    (MATRIX.replace("2 1 -1", "2 1,5"), "line 4: expected 3 numbers"),
    (MATRIX.replace("2.5", "0x10"), 'line 3: "0x10" is not a number'),
    (MATRIX.replace("2.5", "1e999"), "too large"), (MATRIX.replace("real", "integer"), "line 3"),
    (MATRIX.replace("2.5", "2,500"), "line 3: a number here has a comma"),
    (MATRIX.replace("2.5", "2,500").replace("0.25", "1"), "line 3: ambiguous"),
    (extended("1 2 -2"), "line 8: entry (1, 2) contradicts its mirror image on line 4"),
    (MATRIX.replace("2.5", "2\0"), "line 3: this is not a text file"),
    (gzip.compress(MATRIX.encode(), mtime=0)[:-12], "gzip" if "zlib" in FEATURES else "zlib"),
]


@pytest.mark.parametrize("text, words", BROKEN, ids=range(len(BROKEN)))
def test_broken_matrices(program, text, words):
    done = program.apply("sqrt", text, VECTOR)
    assert done.code == 2 and "h.mtx: " in done.message and words in done.message


@pytest.mark.parametrize("text, words", [
    ("", "no numbers"), ("1\n2\n", "2 rows"), ("1\ntwo\n3\n", 'line 2: "two"'),
    ("1x\n2\n3\n", 'line 1, "1x", is not all numbers'), ("1 2\n3\n4 5\n", "line 2: this row has 1 value"),
    ("1,5\n2,0\n3,25\n", "line 1: ambiguous"), ("x\n1,500\n2\n3\n", "line 2: ambiguous"),
    ("1;;2\n1;2;3\n1;2;3\n", "line 1"), ("1.000;2,5\n1;2\n1;2\n", "one decimal mark"),
    ("1\n50%\n3\n", 'line 2: "50%"'), ("1\n(5)\n3\n", "line 2"), ("1\n2\u00a0000\n3\n", "line 2"),
    ("x\n1 1.5\n2 2\n3 -3\n", "ambiguous"), ("x\n7 1.5\n2 2\n4 -3\n", "ambiguous"),
    ("0,1.5\n1,2.0\n2,-3.0\n", "ambiguous"), ("0\n1.5\n2\n-3\n", "ambiguous"),
    ("a 1,5\nb 2,5\nc 3,5\n", "ambiguous"), ("1.5 +3i\n2 +4i\n-3 -6i\n", "ambiguous"),
    ("1.0e+03 *\n1.5\n2\n-3\n", "MATLAB"), ("1x 1\n2x 2\n3x 3\n", "line 3"),
    ("1 + 2\n1 + 2\n1 + 2\n", "line"),
    ('"x"\n"1" 1.5\n"2" NA\n"3" -3\n', 'line 3: "NA"'), ("(1,2,3)\n(1,2,3)\n(1,2,3)\n", "line")])
def test_broken_vectors(program, text, words):
    done = program.apply("sqrt", MATRIX, text)
    assert done.code == 2 and "v.txt: " in done.message and words in done.message


@pytest.mark.parametrize("text, words", [
    ("4,NA\n1,9\n", "line 1: 'NA'"), ("NA 1 0\n1 9 0\n0 0 1\n", "line 1: 'NA'"),
    ("#N/A,1,0\n1,9,0\n0,0,1\n", "line 1: '#N/A'"),
    ("#DIV/0!\t1\t0\n1\t9\t0\n0\t0\t1\n", "line 1: '#DIV/0!'"),
    ("4 1 0\n1 9 #REF!\n0 0 1\n", 'line 2: "#REF!"'),
    ("4,N/A,0\n1,9,0\n0,0,1\n", "line 1: 'N/A'"), ("4.5,,0\n1,9,0\n0,0,1\n", "line 1")])
def test_a_gap_in_the_first_row_is_named(program, text, words):
    done = program.apply("sqrt", text, VECTOR)
    assert done.code == 2 and words in done.message and "banner" not in done.message


@pytest.mark.parametrize("text", ["0\n1,5\n-2,25\n3,75\n", "0\n1,5\n2,0\n3,0\n"])
def test_a_series_with_decimal_commas_is_not_taken_for_labels(program, text):
    done = program.apply("sqrt", MATRIX, text)
    assert done.code == 2 and "ambiguous" in done.message


@pytest.mark.parametrize("text, words", [
    ("id,a\n101,1.5\n205,2.0\n309,-3.0\n", "could be labels"), ("0,1\n1.5,4\n2,5.25\n-3,6", "heading")])
def test_a_doubtful_reading_is_said(program, text, words):
    done = program.apply("sqrt", MATRIX, text)
    assert done.code == 0 and words in done.message and done.y.shape == (3, 2)


def test_a_plain_reading_has_no_note(program):
    assert "first" not in program.apply("sqrt", MATRIX, "a,b\n1.5,4\n2,5.25\n-3,6").message


def test_unsigned_integers(program):
    text = "%%MatrixMarket matrix coordinate unsigned-integer symmetric\n3 3 3\n1 1 4\n2 2 9\n3 3 1\n"
    check(program, text, VECTOR, np.diag([4.0, 9, 1]), V)
