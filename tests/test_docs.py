"""The manual's examples run, and it leaves nothing public out."""

import doctest
import importlib.util
import os
import re
import subprocess
import sysconfig

import pytest

import gpudecode
from gpudecode.cli.main import COMMANDS, main
from tests.cases import ROOT

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
EXAMPLE = re.compile(r"^```(python|pycon|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(name):
    return PAGES[name].read_text(encoding="utf-8")


def run_doctest(source, names):
    test = doctest.DocTestParser().get_doctest(source, names, "example", None, 0)
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, clear_globs=False)
    assert result.attempted and not result.failed
    names.update(test.globs)


def run_commands(source):
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    script = re.sub(r"^\$ ", "", source, flags=re.MULTILINE)
    run = subprocess.run(
        ["bash", "-ec", script], env=os.environ | {"PATH": path}, capture_output=True, timeout=120
    )
    assert run.returncode == 0, run.stderr.decode()


@pytest.mark.parametrize("page", [name for name in PAGES if EXAMPLE.search(text_of(name))])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, source in EXAMPLE.findall(text_of(page)):
        if language == "python":
            exec(source, names)
        elif language == "pycon":
            run_doctest(source, names)
        else:
            run_commands(source)


def test_docstring_examples_run():
    modules = {getattr(gpudecode, name).__module__ for name in gpudecode.__all__}
    results = [doctest.testmod(importlib.import_module(module)) for module in modules]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


@pytest.mark.parametrize("page", PAGES)
def test_links_and_benchmarks_exist(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = PAGES[page].parent / (file or page)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
    for module in re.findall(r"-m bench\.([\w.]+)", text_of(page)):
        assert importlib.util.find_spec(f"bench.{module}")


def test_the_reference_has_every_public_name():
    assert len(gpudecode.__all__) > 30
    assert set(gpudecode.__all__) <= set(re.findall(r"`(\w+)", text_of("python.md")))


@pytest.mark.parametrize("command", COMMANDS)
def test_the_reference_has_every_flag(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    flags = set(re.findall(r"--\w+", capsys.readouterr().out))
    documented = re.findall(r"--\w+", text_of("command-line.md") + text_of("collect.md"))
    assert len(flags) > 1
    assert flags <= set(documented)
