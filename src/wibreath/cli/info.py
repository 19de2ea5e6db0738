"""`wibreath info`: what a recording holds, and what was wrong with it."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import click

from wibreath.cli.options import file_options


@click.command()
@click.argument("file")
@file_options
@click.option("--json", "as_json", is_flag=True, help="Print one line of JSON.")
def command(file: str, choices: dict[str, Any], as_json: bool) -> None:
    """Describe a recording and its damage. FILE may be a folder, or - for standard input."""
    from wibreath.io import stream
    from wibreath.io.reader import WARNING, input_notes

    recording = stream(file, **choices)
    for _ in recording:
        pass
    by_size = sorted(recording.links.items(), key=lambda item: (-item[1].packets, item[0]))
    facts = {
        "format": recording.format,
        "link": recording.main_link,
        **asdict(recording.links[recording.main_link]),
        "rejected": dict(sorted(recording.rejected.items())),
        "repaired": dict(sorted(recording.repaired.items())),
        "links": [{"name": name, **asdict(summary)} for name, summary in by_size],
    }
    if as_json:
        notes = {"assumed": recording.assumed, "skipped": +recording.skipped}
        click.echo(json.dumps(facts | {key: own for key, own in notes.items() if own}))
    else:
        for label, text in _rows(facts):
            click.echo(f"{label:<12} {text}")
    for line in input_notes(recording):
        if not as_json or line.startswith(WARNING):
            click.echo(line, err=as_json)


def _rows(facts: dict[str, Any]) -> Iterator[tuple[str, object]]:
    yield "format", facts["format"]
    yield "link", facts["link"]
    yield "packets", _extent(facts)
    yield "antennas", facts["antennas"]
    yield "subcarriers", facts["subcarriers"]
    if facts["breaks"]:
        yield "breaks", f"{facts['breaks']} (reboots or changes of channel)"
    for other in facts["links"]:
        if other["name"] != facts["link"]:
            yield "other link", f"{other['name']}: {_extent(other)}"


def _extent(link: dict[str, Any]) -> str:
    packets, duration_s = link["packets"], link["duration_s"]
    if duration_s > 0:
        return f"{packets} in {duration_s:.1f} s, {(packets - 1) / duration_s:.1f} a second"
    return f"{packets}, all with the same time" if packets > 1 else "1"
