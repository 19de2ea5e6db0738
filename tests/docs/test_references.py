"""Whatever the manual names exists: commands and flags, files, links and anchors."""

import re
from functools import cache

import click
import pytest
import yaml

import manual
import wibreath
from wibreath.cli import main

FLAG = re.compile(r"(?<![\w-])--?[a-z][\w-]*")
COMMAND = re.compile(r"(?:^|[\s/])wibreath +([a-z]+)\b([^|&;#\n]*)")
SCRIPT = re.compile(r"\b((?:bench|tools|training|tests)/[\w/]+\.(?:py|sh))([^|&;#\n]*)")
PATH = re.compile(r"(?<![\w/.-])((?:bench|csrc|deploy|docs|src|tests|tools|training)/[\w/.-]*)")
MODULE = re.compile(r"\w+/[\w/]*(\.pyi?)?|\w+\.py")
OTHER_PROGRAMS_FLAGS = {"--system-site-packages"}

each_page = pytest.mark.parametrize("page", manual.PAGES, ids=manual.name)


@cache
def flags_by_command():
    context = click.Context(main)
    commands = {name: main.get_command(context, name) for name in main.list_commands(context)}
    return {
        name: {"--help", *(flag for p in command.params for flag in (*p.opts, *p.secondary_opts))}
        for name, command in commands.items()
    }


def commands_in(page):
    """Inline code and all that may be shell, whether or not it is run."""
    shell = (block.text for block in manual.blocks(page) if block.language in ("sh", ""))
    return [*shell, *manual.inline_code(page)]


def unknown_words(text):
    known, unknown = flags_by_command(), []
    first = text.partition(" ")[0]
    if first in known and "\n" not in text:  # Prose may leave out the program's name.
        text = f"wibreath {text}"
    for command, rest in COMMAND.findall(text):
        if command not in known:
            unknown.append(command)
        else:
            unknown += [flag for flag in FLAG.findall(rest) if flag not in known[command]]
    for script, rest in SCRIPT.findall(text):
        source = (manual.ROOT / script).read_text()
        unknown += [flag for flag in re.findall(r"--[\w-]+", rest) if flag not in source]
    if first.startswith("--"):
        anywhere = OTHER_PROGRAMS_FLAGS.union(*known.values(), scripts_flags())
        unknown += [flag for flag in FLAG.findall(text) if flag not in anywhere]
    return unknown


@cache
def scripts_flags():
    scripts = (*manual.ROOT.glob("bench/*.py"), manual.ROOT / "training" / "train.py")
    sources = (script.read_text() for script in scripts)
    return {flag for source in sources for flag in re.findall(r'"(--[\w-]+)"', source)}


@each_page
def test_commands_and_flags_exist(page):
    assert [(text, words) for text in commands_in(page) if (words := unknown_words(text))] == []


@pytest.mark.parametrize(
    ("text", "unknown"),
    [
        ("sudo /opt/wibreath/bin/wibreath flash PORT --role receiver --colour red", ["--colour"]),
        ("wibreath analyse night.csv", ["analyse"]),
        ("nights --mqtt URL", ["--mqtt"]),
        ("--people 2 --pets 1", ["--pets"]),
        ("python bench/soak.py --hours 6 --years 1", ["--years"]),
    ],
)
def test_a_wrong_command_or_flag_is_noticed(text, unknown):
    assert unknown_words(text) == unknown


@each_page
def test_named_files_exist(page):
    paths = {path for text in commands_in(page) for path in PATH.findall(text)}
    assert [path for path in paths if not (manual.ROOT / path).exists()] == []


@pytest.mark.parametrize("name", ["architecture.md", "contributing.md"])
def test_named_modules_exist(name):
    modules = list(filter(MODULE.fullmatch, manual.inline_code(manual.ROOT / "docs" / name)))
    assert modules
    homes = (manual.ROOT, manual.ROOT / "src" / "wibreath")
    assert [path for path in modules if not any((home / path).exists() for home in homes)] == []


@each_page
def test_links_and_anchors_resolve(page):
    for link in manual.links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in manual.anchors(target), link


def test_every_page_can_be_reached_from_the_readme():
    reached, waiting = set(), [manual.ROOT / "README.md"]
    while waiting:
        if (page := waiting.pop()) not in reached and page in manual.PAGES:
            reached.add(page)
            paths = (link.partition("#")[0] for link in manual.links(page))
            waiting += ((page.parent / path).resolve() for path in paths)
    assert reached == set(manual.PAGES)


def test_pages_that_the_code_names_exist():
    named = {
        page
        for pattern in ("src/**/*.py", "bench/*.py", "tools/*.py", "deploy/*.*")
        for file in manual.ROOT.glob(pattern)
        for page in re.findall(r"docs/[\w-]+\.md", file.read_text(encoding="utf-8"))
    }
    assert named
    assert [page for page in named if not (manual.ROOT / page).exists()] == []


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((manual.ROOT / "CITATION.cff").read_text())
    assert citation["version"] == wibreath.__version__
