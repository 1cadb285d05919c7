import numpy as np
import pytest

from skdeblur import io

TABLE = [[0, 0.25, 0.001], [0.5, 12.5, -0.5]]
CLEAN = "0\t0.25\t1e-3\n0.5\t12.5\t-0.5\n"


def read(tmp_path, content):
    (tmp_path / "psf.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return io.read(tmp_path / "psf.txt")


@pytest.mark.parametrize("separator", ["\t", ";", "; ", ",", ", ", "|", " ", "    "])
@pytest.mark.parametrize("title", ["", "PSF 2 x 3, café\n\n", "# sigma 1.5\n", "sep=;\n"])
@pytest.mark.parametrize("decimal", ".,")
def test_separators_titles_and_decimal_commas(tmp_path, separator, title, decimal):
    quote = '"' if decimal in separator else ""
    rows = [line.replace(".", decimal).split("\t") for line in CLEAN.splitlines()]
    text = "\n".join(separator.join(quote + cell + quote for cell in row) for row in rows)
    assert read(tmp_path, title + text).tolist() == TABLE


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    text = ("Größe in µm\n" + CLEAN).replace("\n", end)
    assert read(tmp_path, text.encode(encoding)).tolist() == TABLE


@pytest.mark.parametrize(
    "text",
    [
        " \tX0\tX1\tX2\n1\t0\t0.25\t1e-3\n2\t0.5\t12.5\t-0.5\n",
        ",0,1,2\n0,0,0.25,1e-3\n1,0.5,12.5,-0.5\n",
        ";;;;\n;Kernel;;;\n;0;0,25;1E-3;\n;0,5;12,5;−0,5;\n;;;;\n",
        "   0.0e+00   2.5e-01   1.0D-03\n   5.0e-01   1.25e+01  -5.0e-01\n",
    ],
)
def test_headings_row_numbers_and_margins(tmp_path, text):
    assert read(tmp_path, text).tolist() == TABLE


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 2 1\n2 4 2\n1 2", "line 3 has 2 values"),
        ("1,O,1\n2,4,2\n1,2,1", "line 1, column 2 has 'O'"),
        ("1;2;1\n2;;2\n1;2;1", "line 2, column 2 has no value"),
        ("0,25\n0,5\n0,25", "one number or two"),
        ("12\t1,234\t12\n9\t800\t9", "thousands"),
        ("0,1,2\n1,2,1\n2,4,2\n1,2,1", "column numbers or data"),
        ("1 2\n2 4\n1 2\n\n1 2\n2 4\n1 2", "2 tables"),
        ("12\t1.234\t12\n9\t800\t9", "thousands"),
        ("#DIV/0!,2,1\n2,4,2\n1,2,1", "line 1, column 1"),
        ("about 1\t2\t1\t0\n2\t4\t2\t0\n1\t2\t1\t0", "line 1, column 1"),
        ("just words", "no table"),
    ],
)
def test_doubtful_tables_name_the_cause(tmp_path, text, cause):
    with pytest.raises(ValueError, match=rf"psf\.txt.*{cause}"):
        read(tmp_path, text)


@pytest.mark.parametrize("name", ["a.csv", "a.txt"])
@pytest.mark.parametrize("shape", [(1, 5), (5, 1), (3, 2), (1, 1)])
def test_tables_come_back_exactly(tmp_path, rng, name, shape):
    table = rng.random(shape)
    io.write(tmp_path / name, table)
    np.testing.assert_array_equal(io.read(tmp_path / name), table, strict=True)


def test_a_first_row_of_two_with_a_typo_does_not_vanish(tmp_path):
    (tmp_path / "a.csv").write_text("nm,counts\nn/a,1.5\n401.0,2.5\n402.0,3.5\n")
    with pytest.raises(ValueError, match="line 2, column 1"):
        io.read(tmp_path / "a.csv")


SPECTRUM = [(400 + i, 5.5 + i % 3) for i in range(12)]


@pytest.mark.parametrize(
    ("heading", "row", "column"),
    [
        ("nm,counts\n", "{0},\n", r"2 \('counts'\)"),
        ("nm;counts\n;\n", '{0};""\n', r"2 \('counts'\)"),
        ("nm\tcounts\n", "{0}\n", r"2 \('counts'\)"),
        ("nm,counts\n", "{0}\n", r"2 \('counts'\)"),
        ("wave,counts\nnm,1/s\n", "{0}.5,\n", r"2 \('counts'\)"),
        ("pixel,nm,counts\n", "{0},{0}.5,\n", r"3 \('counts'\)"),
        ("", "{0},\n", "2"),
    ],
)
def test_positions_without_values_are_refused(tmp_path, heading, row, column):
    with pytest.raises(ValueError, match=f"column {column} is empty"):
        read(tmp_path, heading + "".join(row.format(*pair) for pair in SPECTRUM))


@pytest.mark.parametrize(
    ("heading", "kept"),
    [
        ("Wellenlänge,signal\nµm,counts\n", "Wellenlänge,signal\nµm,counts\n"),
        ("wave,ratio\nnm,\n", "wave,ratio\nnm\n"),
        ("A title\nwave,signal\n,V\n", "wave,signal\n,V\n"),
        ("Sample,glass\n\nwave,signal\n", "wave,signal\n"),
        ("Gain,3\nwave,signal\n", "wave,signal\n"),
        ("wave,signal,notes\n", "wave,signal\n"),
        ("wave,'=A1+1\n", "wave,'=A1+1\n"),
    ],
)
def test_names_and_units_are_kept_as_text(tmp_path, heading, kept):
    table = read(tmp_path, heading + "".join(f"{x},{y}\n" for x, y in SPECTRUM))
    np.testing.assert_array_equal(table, SPECTRUM)
    io.write(tmp_path / "a.csv", table, like=tmp_path / "psf.txt")
    assert (tmp_path / "a.csv").read_text("utf-8").startswith(kept + "400.0,5.5\n")


@pytest.mark.parametrize("encoding", ["shift_jis", "cp1251", "mac_roman", "gbk"])
def test_the_numbers_are_read_in_any_code_page(tmp_path, encoding):
    title = "Größe Длина 波長\n".encode(encoding, "ignore")
    assert read(tmp_path, title + CLEAN.encode()).tolist() == TABLE
