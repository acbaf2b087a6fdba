"""The manual's snippets run and print what they say, and its links lead somewhere."""

import ast
import doctest
import inspect
import re
import runpy
from pathlib import Path

import pytest

from streamcpd import Monitor, segment
from streamcpd_connectors.cli.options import MONITOR_FLAGS, SEGMENT_FLAGS, engine_arguments

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", page.read_text(), re.M | re.S
    )


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_snippets_print_what_follows_them(page, capsys):
    names = {}
    for code, shown in blocks(page, "python"):
        exec(code, names)
        printed = capsys.readouterr().out
        assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_graph_example_finds_the_community(capsys):
    runpy.run_path(str(ROOT / "examples/emerging_community.py"))
    (since,) = re.findall(r"since point (\d+)", capsys.readouterr().out)
    assert abs(int(since) - 300) <= 3


def test_the_settings_are_the_same_in_python_the_flags_and_the_manual():
    arguments = inspect.signature(Monitor).parameters
    assert list(arguments) == list(MONITOR_FLAGS) == list(Monitor().settings)
    assert set(SEGMENT_FLAGS) == set(inspect.signature(segment).parameters) - {
        "xs",
        "times",
        "progress",
        "key",
        "time",
    }
    shown = {name: flag.default for name, flag in MONITOR_FLAGS.items()}
    typed = engine_arguments({name: MONITOR_FLAGS[name].type(text) for name, text in shown.items()})
    assert Monitor(**typed).settings == Monitor().settings
    rows = re.findall(
        r"^\| \[?`(\w+)`\S* \| `(.*?)` \|", (ROOT / "docs/settings.md").read_text(), re.M
    )
    assert {name: ast.literal_eval(default) for name, default in rows} == {
        name: argument.default for name, argument in arguments.items()
    }
