import json
import zipfile
from dataclasses import replace

import pytest

from decrement.datasets.reconciliation import Counts, Note, Reconciliation, SetAside
from decrement.datasets.table import described
from decrement.outputs.publication import public_name, redacted
from decrement.outputs.release.reading import read_manifest
from decrement.outputs.release.writing import write_release
from tests.outputs.release.publications import make_publication, publish
from tests.tables import make_table


def contents(folder):
    """The bytes of each file, and of each sheet of the workbook."""
    found = {p.name: p.read_bytes() for p in folder.rglob("*") if p.is_file()}
    with zipfile.ZipFile(folder / "table.xlsx") as book:
        found |= {name: book.read(name) for name in book.namelist() if name.startswith("xl/")}
    del found["table.xlsx"]
    return found


@pytest.mark.parametrize(
    ("place", "public"),
    [
        ("policies/*.csv", "policies/*.csv"),
        ("../extracts/a@b?.csv", "../extracts/a@b?.csv"),
        ("/home/ada/deaths.csv", "deaths.csv"),
        ("~/deaths.csv", "deaths.csv"),
        (r"C:\Users\ada\deaths.csv", "deaths.csv"),
        (r"\\server\share\deaths.csv", "deaths.csv"),
        ("file:///home/ada/deaths.csv", "deaths.csv"),
        ("s3://key:se/c@ret@bucket/deaths.csv", "s3://bucket/deaths.csv"),
        ("ftp://ada:two words@example.org/deaths.csv", "ftp://example.org/deaths.csv"),
        ("https://example.org/deaths.csv?token=secret#x", "https://example.org/deaths.csv"),
        ("https://example.org/deaths.csv?user=a@b&token=secret", "https://example.org/deaths.csv"),
        ("zip://deaths.csv::/home/ada/all.zip", "zip://deaths.csv::all.zip"),
        ("tls://ada:secret@[2001:db8::1]:8786", "tls://[2001:db8::1]:8786"),
    ],
)
def test_a_public_name_has_no_folder_of_this_machine_and_no_credential(place, public):
    assert public_name(place) == public


def test_no_file_of_a_release_holds_a_credential_or_a_path(tmp_path):
    url, path = "https://ada:hunter2@example.org/a.csv?sig=hunter2", "/home/hunter2/b.csv"
    publication = make_publication(
        input={"path": [url, path], "kind": "exposures"},
        publish={"formats": ["csv", "xlsx", "xtbml", "html"]},
        notes=[Note("read", f"{url} has a footer.")],
    )
    reconciliation = Reconciliation(
        set_aside=[SetAside(url, "no age", [(2, 4)])],
        detected={path: {}},
        notes=[Note("read", f"{path} is empty.")],
    )
    publication = replace(
        publication,
        reconciliation=reconciliation,
        inputs={url: "1", path: "2", "/other/b.csv": "3"},
    )
    release = write_release(publication, tmp_path)
    assert not any(b"hunter2" in content for content in contents(release).values())
    manifest = read_manifest(release)
    assert manifest["inputs"] == {"https://example.org/a.csv": "1", "b.csv": "2", "b.csv (2)": "3"}
    assert manifest["set_aside"] == [
        {"file": "https://example.org/a.csv", "reason": "no age", "runs": [[2, 4]]}
    ]


def counts_of(events, kind="exposures", **counts):
    publication = make_publication(
        make_table([1, 2], events=events, exposure=[100, 100]),
        counts=Counts(**counts),
        publish={"suppress_below": 10},
    )
    publication = replace(publication, table=described(publication.table, kind=kind, scale="age"))
    return json.dumps(vars(redacted(publication).reconciliation.counts))


def test_the_readers_notes_are_left_out_only_under_suppression():
    notes = [
        Note("read", "2020.csv, line 7: the total 1,023.5 is not the sum of its parts, 1,020."),
        Note("read", "The table has no row for the ages 5, 6."),
    ]
    plain, guarded = (
        redacted(
            replace(
                make_publication(notes=notes, publish=keys),
                reconciliation=Reconciliation(notes=notes),
            )
        )
        for keys in ({}, {"suppress_below": 5})
    )
    assert plain.notes == notes
    (only,) = guarded.all_notes
    assert "left out of this release" in only.text


def test_a_small_count_outside_the_window_is_withheld_with_the_totals_around_it():
    counts = counts_of([20, 30], events_read=53, events_tabulated=50, events_outside_window=3)
    assert "3" not in counts


def test_rows_are_withheld_when_each_is_an_event():
    assert "23" not in counts_of(
        [20, 3], "records", rows_read=23, rows_used=23, events_read=23, events_tabulated=23
    )


def test_the_manifest_has_no_total_from_which_to_subtract_the_published_cells(tmp_path):
    publish(
        tmp_path,
        table=make_table([1, 2], events=[20, 3], exposure=[100, 100]),
        counts=Counts(rows_read=2, rows_used=2, events_read=23, events_tabulated=23),
        publish={"suppress_below": 10},
    )
    counts = read_manifest(tmp_path)["counts"]
    assert (counts["rows_used"], counts["events_read"], counts["events_tabulated"]) == (
        2,
        None,
        None,
    )
