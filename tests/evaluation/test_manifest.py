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


LEGACY = {"cp1251": ("спальня", "кабинет"), "gbk": ("卧室", "书房"), "cp1252": ("Küche", "Köche")}


@pytest.mark.parametrize("code_page", LEGACY)
def test_groups_in_a_common_code_page_are_read(tmp_path, caplog, code_page):
    rows = "".join(f"a.csv,{name},13\n" for name in LEGACY[code_page])
    (tmp_path / "m.csv").write_bytes(f"path,group,rate_bpm\n{rows}".encode(code_page))
    assert tuple(entry.group for entry in read_manifest(tmp_path / "m.csv")) == LEGACY[code_page]
    assert "are taken to be in" in caplog.text


def test_groups_in_an_unknown_code_page_stay_apart(tmp_path, caplog):
    (tmp_path / "m.csv").write_bytes("path,group,rate_bpm\na,ねま,13\na,いま,13\n".encode("cp932"))
    assert len({entry.group for entry in read_manifest(tmp_path / "m.csv")}) == 2
    assert "shown as bytes" in caplog.text


@pytest.mark.parametrize("code_page", LEGACY)
def test_the_listed_files_tell_the_code_page_or_the_manifest_is_refused(tmp_path, code_page):
    name, group = LEGACY[code_page]
    text = f"path,group,rate_bpm\n{name}.csv,{group},13\n"
    (tmp_path / "m.csv").write_bytes(text.encode(code_page))
    with pytest.raises(WibreathError, match=r"line 2: path .* CSV UTF-8"):
        read_manifest(tmp_path / "m.csv")
    (tmp_path / f"{name}.csv").touch()
    assert read_manifest(tmp_path / "m.csv") == [
        Entry(tmp_path / f"{name}.csv", "breathing", 13, group)
    ]


def test_a_missing_manifest(tmp_path):
    with pytest.raises(WibreathError, match=r"m\.csv: No such file") as caught:
        read_manifest(tmp_path / "m.csv")
    assert isinstance(caught.value, FileNotFoundError)


def test_the_public_manifest(recordings):
    entries = read_manifest(recordings / "manifest.csv")
    assert {entry.group for entry in entries} == {"atheros", "esp32", "intel"}
    assert all(entry.path.exists() for entry in entries)
