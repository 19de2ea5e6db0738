import pytest

from wibreath import WibreathError
from wibreath.evaluation import Entry, read_manifest

PLAIN = (
    "path,group,truth,rate_bpm\nin/a.npz,lab,breathing,12.5\nb.npz,lab,empty,\nc.npz,x,unknown,\n"
)


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode(),
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-le"),
        PLAIN.replace("\n", "\r\n").replace("/", "\\").encode(),
        PLAIN.replace("\n", "\r").encode(),
        PLAIN.replace(",", ";").replace("12.5", "12,5").encode(),
        PLAIN.replace(",", "\t").encode(),
        PLAIN.replace(",", " , ").replace("path", "Path").replace("empty", "Empty").encode(),
        f"My study\n\n{PLAIN},,,\n# the end\n".encode(),
        f"{PLAIN}Total,,,12.5\n".encode(),
        f"{PLAIN},Grand total,,12.5\n".encode(),
        f"{PLAIN}Итого,,,12.5\n".encode("cp1251"),
        PLAIN.replace("bpm\n", "bpm,note\n").replace("12.5", '12.5,"é, so"').encode("cp1252"),
    ],
)
def test_a_manifest_reads_alike_however_it_was_saved(tmp_path, data):
    (tmp_path / "m.csv").write_bytes(data)
    assert read_manifest(tmp_path / "m.csv") == [
        Entry(tmp_path / "in/a.npz", "breathing", 12.5, "lab"),
        Entry(tmp_path / "b.npz", "empty", None, "lab"),
    ]


def test_a_path_and_a_reference_are_enough(tmp_path):
    (tmp_path / "m.csv").write_text("path,reference\n/data/a.npz,belt.csv\n")
    (entry,) = read_manifest(tmp_path / "m.csv")
    assert (str(entry.path), entry.truth) == ("/data/a.npz", "breathing")
    assert entry.reference == tmp_path / "belt.csv"


def test_a_still_person_needs_no_rate_and_may_have_pauses(tmp_path):
    (tmp_path / "m.csv").write_text("path,truth,pauses\na.npz,still,a.csv\nb.npz,Still,\n")
    assert read_manifest(tmp_path / "m.csv") == [
        Entry(tmp_path / "a.npz", "still", pauses=tmp_path / "a.csv"),
        Entry(tmp_path / "b.npz", "still"),
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "a header that names path"),
        ("file,rate_bpm\na,12\n", "a header that names path"),
        ("path,truth\na,unknown\n", "no recording is labelled"),
        ("path,truth\na,asleep\n", "line 2: truth must be"),
        ("path,truth\na,empty\nb,breathing\n", "line 3: a breathing recording needs"),
        ("path,rate_bpm\na,fast\n", "line 2: rate_bpm must be a number, not 'fast'"),
        ("path,rate_bpm\na,0.25\n", "line 2: rate_bpm must be from 1"),
        ("path,rate_bpm\na,12,5\n", "line 2: 3 values for 2 columns"),
        ("path,rate_bpm\n,12\n", "line 2: the path is missing"),
        ("path,path\na,b\n", "named twice"),
        ('path,truth\n"a,empty\nb,empty\n', "unexpected end"),
    ],
)
def test_a_mistake_names_its_line(tmp_path, text, cause):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(WibreathError, match=rf"m\.csv.*{cause}"):
        read_manifest(tmp_path / "m.csv")


def test_a_name_in_a_legacy_code_page_is_refused_and_not_garbled(tmp_path):
    (tmp_path / "m.csv").write_bytes("path,group,rate_bpm\na.csv,спальня,13\n".encode("cp1251"))
    with pytest.raises(WibreathError, match=r"line 2: group .* CSV UTF-8"):
        read_manifest(tmp_path / "m.csv")


def test_a_missing_manifest(tmp_path):
    with pytest.raises(WibreathError, match=r"m\.csv: No such file") as caught:
        read_manifest(tmp_path / "m.csv")
    assert isinstance(caught.value, FileNotFoundError)


def test_the_public_manifest(recordings):
    entries = read_manifest(recordings / "manifest.csv")
    assert {entry.group for entry in entries} == {"atheros", "esp32", "intel"}
    assert all(entry.path.exists() for entry in entries)
