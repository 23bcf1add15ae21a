"""CSV as people save it."""

import itertools
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ofdma_gym.channels import load_trace

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*of one user")

GAINS = np.array([[[1.5, 2000.25], [0.125, 4]], [[5, 6e-12], [7, 0]]])
HEADER = "frame,user,subcarrier,gain"
ROWS = [f"{f},{k},{n},{gain}" for (f, k, n), gain in np.ndenumerate(GAINS)]
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"
GRID = "1.5,2000.25,3\n4,0.5,6\n7.5,8,9\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "trace.CSV"

    def gains(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        trace = load_trace(path, **options)
        return trace.gains(np.arange(trace.shape[0]))

    return gains


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "code page in a title": lambda text: f"Mesures de l'été\n{text}".encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "   "),
    "padded": lambda text: text.replace(",", " , "),
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": european,
    "excel's separator line": lambda text: "sep=;\n" + european(text),
    "thousands": lambda text: european(text).replace("2000", "2.000"),
    "quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "capitals": str.upper,
    "title": lambda text: f"Gain per user and subcarrier\n\n{text}",
    "comments": lambda text: f"# run 3\n{text}#end\n",
    "blank rows": lambda text: text.replace("\n", "\n\n,,\n"),
    "trailing delimiters": lambda text: text.replace("\n", ",\n"),
}


@pytest.mark.parametrize("change", SAVED_AS.values(), ids=SAVED_AS)
def test_a_file_reads_the_same_however_it_was_saved(read, change):
    np.testing.assert_array_equal(read(change(CLEAN)), GAINS)
    grid = read(change(GRID), trace_axes="users,subcarriers")
    np.testing.assert_array_equal(grid, [[[1.5, 2000.25, 3], [4, 0.5, 6], [7.5, 8, 9]]])


@pytest.mark.parametrize(
    "text",
    [
        "# " + CLEAN,
        CLEAN.replace(HEADER, "Frame No,UE,Sub-carrier index,Gain"),
        "\n".join([HEADER, *ROWS[:4], "\ufeff" + HEADER, *ROWS[4:]]),
        "\n".join([f",{HEADER},note", *(f"{i},{row},ok" for i, row in enumerate(ROWS))]),
        "\n".join([HEADER, *(f"{f + 1},{k + 1}.0,{n - 1},{g}" for (f, k, n), g in np.ndenumerate(GAINS))]),
        "\n".join([HEADER, *(f"{f},UE{k + 9},{n},{g}" for (f, k, n), g in np.ndenumerate(GAINS))]),
    ],
    ids=["savetxt header", "words", "joined files", "other columns", "other first indices", "named users"],
)
def test_headers_and_labels(read, text):
    np.testing.assert_array_equal(read(text), GAINS)


@given(
    values=st.lists(st.floats(1e-200, 1e200), min_size=8, max_size=8),
    rows=st.permutations(range(8)),
    columns=st.permutations(range(4)),
    comma=st.booleans(),
)
def test_any_numbers_in_any_order_come_back_exactly(read, values, rows, columns, comma):
    table = [[*at, value] for at, value in zip(itertools.product(range(2), repeat=3), values, strict=True)]
    lines = [HEADER.split(","), *(table[row] for row in rows)]
    text = "\n".join(",".join(str(line[column]) for column in columns) for line in lines)
    assert read(european(text) if comma else text).ravel().tolist() == values


@pytest.mark.parametrize(
    ("column", "cell", "gain"),
    [
        *(("gain", cell, 5) for cell in ("1+2i", "1 - 2I", "(1+2j)", "1+-2i", "1,0+2,0i", "1e0+2*i", "\u22121+2i")),
        ("Gain (dB)", "-10", 0.1),
        ("gain_db", "-10.000", 0.1),
        ("gain_db", "-inf", 0),
        ("Re;Im", "3;-4", 25),
    ],
)
def test_spellings_of_a_value(read, column, cell, gain):
    assert read(f"frame;user;subcarrier;{column}\n0;0;0;{cell}\n0;0;1;{cell.replace('inf', '1')}")[0, 0, 0] == gain


def test_another_column_is_read_in_the_unit_of_its_name(read):
    text = "frame,user,subcarrier,SNR (dB)\n0,0,0,20\n0,0,0,10"
    assert read(text, trace_variable="SNR (dB)", trace_repeated="mean").item() == 55


def changed(at, value):
    gains = GAINS.copy()
    gains[at] = value
    return gains


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        (
            CLEAN.replace("0,1,1,4.0\n", ""),
            "frame 0, user 1, subcarrier 1 is missing",
            {"trace_missing": "drop"},
            GAINS[1:],
        ),
        *(
            (CLEAN.replace("1.5", cell), "missing or NaN", {"trace_missing": "zero"}, changed((0, 0, 0), 0))
            for cell in ("", "NaN", "#N/A", "#DIV/0!")
        ),
        *(
            (CLEAN + "0,0,0,2.5", "line 10 repeats .* of line 2", {"trace_repeated": rule}, changed((0, 0, 0), gain))
            for rule, gain in (("first", 1.5), ("last", 2.5), ("mean", 2))
        ),
        (f"{HEADER}\n0,0,0,-10", "cannot be negative", {"trace_units": "db"}, [[[0.1]]]),
        (f"{HEADER},gain_db\n0,0,0,3,20", "has: gain, gain_db", {"trace_variable": "gain_db"}, [[[100]]]),
        ("frame;user;subcarrier;gain\n0;0;0;1.234", "thousands separator", {"trace_decimal": "comma"}, [[[1234]]]),
        (f'{HEADER}\n0,0,0,"1,234"', "thousands separator", {"trace_decimal": "comma"}, [[[1.234]]]),
        ("0,1\n.5,.25\n.75,1\n", "first row counts up", {"trace_labels": "row"}, [[[0.5, 0.25]], [[0.75, 1]]]),
        ("1,.5\n2,.25\n", "first column counts up", {"trace_labels": "column"}, [[[0.5]], [[0.25]]]),
    ],
)
def test_an_ambiguity_names_its_cause_and_the_option_that_settles_it(read, text, message, options, expected):
    with pytest.raises(ValueError, match=rf"trace\.CSV: .*{message}.*{next(iter(options))}"):
        read(text)
    np.testing.assert_array_equal(read(text, **options), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        (HEADER, "no rows"),
        (CLEAN.replace("1.5", "1,5"), "line 2 has 5 cells, but the header has 4; decimal commas need semicolons"),
        (CLEAN.replace("1.5", "1_5"), "line 2: '1_5' is not a number"),
        (CLEAN.replace("1.5", "inf"), "no finite gain"),
        (european(CLEAN).replace("7,0", "7.000"), "'7.000' is not a number with a decimal comma"),
        (CLEAN + "later,,,12", "line 10: frame must be a number"),
        (CLEAN.replace("gain", "real"), "real but not imag"),
        ("\n".join(ROWS), "look like indices"),
        (GRID.replace("4,", "#DIV/0!,"), "missing or NaN"),
        (GRID.replace("4,", "#####,"), "line 2: '#####' is not a number"),
        (GRID.replace("4,", ""), "line 2 has 2 cells, but line 1 has 3"),
    ],
)
def test_a_fault_is_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_labels_around_a_grid_are_not_gains(read):
    for text in (",0,1\n0,.5,2\n1,3,4", "user,sc0,sc1\nalice,.5,2\nbob,3,4", "sc0,sc1\n.5,2\n3,4"):
        np.testing.assert_array_equal(read(text, trace_axes="users,subcarriers"), [[[0.5, 2], [3, 4]]])


def test_what_is_absent_as_a_whole_is_warned_of(read):
    with pytest.warns(UserWarning, match="frame 3 follows frame 1"):
        read(HEADER + "".join(f"\n{frame},0,0,1" for frame in (0, 1, 3)))
    with pytest.warns(UserWarning, match="line 1 has 3 cells, but the numbers have 2 columns"):
        read("a,b,c\n.5,2,\n3,4,", trace_axes="users,subcarriers")
