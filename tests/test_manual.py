"""The tutorial runs and gives the numbers that it quotes, and the page's explanations are the glossary's."""

import re
import shlex
import urllib.request

import pytest
from click.testing import CliRunner

from halobpm_dashboard.cli import halobpm
from halobpm_dashboard.page.markup import definition
from serving import serving_forked
from support import ROOT

TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")


def spaced(text):
    return " ".join(text.split())


@pytest.mark.slow
def test_the_tutorial_runs_and_prints_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    session = "".join(re.findall(r"```console\n(.*?)```", TUTORIAL, re.DOTALL))
    steps, printed = session.split("$ halobpm ")[1:], ""
    assert len(steps) >= 12
    for command, *quoted in map(str.splitlines, steps):
        name, *words = shlex.split(command)
        if name == "serve":
            with serving_forked(*(tmp_path / word for word in words)) as server:
                assert urllib.request.urlopen(server.url).status == 200
            continue
        result = CliRunner().invoke(halobpm, [name, *words])
        assert result.exit_code == 0, result.output
        printed += (output := spaced(result.stdout))
        assert [line for line in quoted if spaced(line) not in output] == []
    numbers = re.findall(r"\*\*([\d.]+σ?)\*\*", TUTORIAL)
    assert len(numbers) >= 7
    assert [number for number in numbers if f" {number} " not in printed.replace(",", " ")] == []
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_every_term_that_the_page_explains_is_in_the_glossary():
    page = ROOT / "dashboard" / "halobpm_dashboard" / "page"
    text = "".join(path.read_text(encoding="utf-8") for path in page.rglob("*.html"))
    lists = re.findall(r"\{\{ defined\((.*?)\) \}\}", text)
    terms = {term for listed in lists for term in re.findall(r'"(.*?)"', listed)}
    assert {"Update", "Limit", "Reset", "Share"} <= terms
    glossary = (ROOT / "docs" / "glossary.md").read_text(encoding="utf-8")
    assert [term for term in terms if f"## {term}\n{definition(term)}\n" not in glossary] == []
