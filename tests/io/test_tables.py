import pytest

from mesolib import io

CLEAN = "onset\tduration\ttrial_type\n1.5\t20\tvisage é\n40.25\t20\t007\n"
EVENTS = {"onset": [1.5, 40.25], "duration": [20, 20], "trial_type": ["visage é", "007"]}
SEMICOLONS = CLEAN.replace("\t", ";").replace(".", ",")
FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "commas": CLEAN.replace("\t", ", ").encode(),
    "semicolons": SEMICOLONS.encode(),
    "excel hint": ("sep=;\n" + SEMICOLONS).encode(),
    "quoted decimal commas": ('"' + SEMICOLONS.replace(";", '","').replace("\n", '"\n"')[:-1]).encode(),
    "title": ("Run 1, left hand; pilot\n\n" + CLEAN).encode(),
    "blank rows": CLEAN.replace("\n", "\t\n\t\t\n\n").encode(),
    "case": CLEAN.replace("onset", " ONSET").replace("trial_type", "Trial Type").encode(),
    "spaces": 'onset   duration trial_type\n  1.5  20 "visage é"\n40.25  20 007\n'.encode(),
}


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("form", FORMS)
def test_events_read_the_same_however_saved(form, tmp_path):
    (path := tmp_path / "events.tsv").write_bytes(FORMS[form])
    assert io.read_events(path).to_dict("list") == EVENTS
    assert io.read_table(path)["onset"].tolist() == EVENTS["onset"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("start\tlength\n1\t2\n", "no header line with the columns onset, duration"),
        ("onset\tduration\n", "no rows"),
        ("onset\tduration\n1\t2\nsoon\t2\n", "line 3 has 'soon' under onset"),
        ("onset\tduration\n1\tn/a\n", "line 2 lacks"),
        ("onset,duration\n1,5,2\n", "line 2 has 3 cells"),
        ("onset\tduration\n0.5\t2\n1,250\t2\n", "line 3 has '1,250'.*both decimal marks"),
        ("onset\tOnset\tduration\n1\t2\t3\n", "twice"),
        ("PK\3\4\0\0 and more of a spreadsheet\0.", "not a text file"),
    ],
)
def test_bad_events_name_the_file_and_the_cause(text, cause, tmp_path):
    (path := tmp_path / "events.tsv").write_text(text)
    with pytest.raises(io.InputError, match=f"events.tsv: .*{cause}"):
        io.read_events(path)


@pytest.mark.parametrize(
    ("raw", "guess"),
    [
        ("onset;duration;trial_type\n900;2;é\n1,25;2;a\n".encode("cp1252"), "read as Windows-1252"),
        (b"onset;duration\n900;2\n1,250;2\n", "line 3 has '1,250' under onset, read as 1.25"),
    ],
)
def test_a_guess_is_never_silent(raw, guess, tmp_path):
    (path := tmp_path / "events.csv").write_bytes(raw)
    with pytest.warns(UserWarning, match=guess):
        assert io.read_events(path)["onset"].tolist() == [1.25, 900]
