"""The manual's examples run, its links lead somewhere, and the code is layered as its map says."""

import ast
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import ocp

ROOT = Path(__file__).parents[2]
LAYERS = [
    {"errors", "progress"},
    {"files"},
    {"model"},
    {"optimality", "latex"},
    {"collocation", "sweep"},
    {"solution"},
    {"solving", "simulation"},
    {"validation", "analysis"},
    {"derivation", "strategies"},
    {"studies", "claims"},
    {"plots"},
    {"reporting"},
    {"cli"},
]


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    assert found
    return found


def test_the_tutorial(tmp_path):
    (tmp_path / "quitting.toml").write_text(blocks("docs/tutorial.md", "toml")[0])
    for line in "".join(blocks("docs/tutorial.md", "sh")).splitlines():
        done = subprocess.run([sys.executable, "-m", *shlex.split(line)], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
    assert "A campaign and treatment" in (tmp_path / "report/index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("".join(blocks(page, "python")), names)
    assert names["solution"].converged


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in ocp.__all__ if not re.search(rf"`{name}\b", text)] == []


def test_links_lead_to_files():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([^)#:]+)[#)]", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_imports_go_one_way():
    level = {name: i for i, layer in enumerate(LAYERS) for name in layer}
    for path in ROOT.glob("ocp/**/*.py"):
        own = path.relative_to(ROOT / "ocp").parts[0].removesuffix(".py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body if own in level else ():
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "ocp":
                for other in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert other == own or level.get(other, -1) < level[own], f"{path.name} in {own} imports {other}"
