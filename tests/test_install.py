"""The package as users get it, away from the checkout. Its dependencies come from this environment."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

from tests.support.commands import PROJECT, read_output
from tests.support.outside import needs

OFFLINE = ("--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check")


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def as_wheel(source):
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", "wheels", source)
    return next(Path("wheels").glob("mrrecon-*.whl"))


def as_git_url(source):
    identity = ("-c", "user.name=mrrecon", "-c", "user.email=", "-c", "commit.gpgsign=false")
    for step in ("init -q", "add .", "commit -q -m source"):
        run("git", *identity, *step.split(), cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("package", [as_wheel, pytest.param(as_git_url, marks=needs("git"))])
def test_installed_command_runs_a_preset(package, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in ("mrrecon", "configs"):
        shutil.copytree(PROJECT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(PROJECT / name, source)
    run(sys.executable, "-m", "pip", "install", *OFFLINE, "--target", site, package(source))
    shutil.rmtree(source)

    installed = {"env": os.environ | {"PYTHONPATH": str(site)}}
    folder = run(
        sys.executable, "-c", "from mrrecon.config.presets import FOLDER; print(FOLDER)", **installed
    )
    assert folder.startswith(str(site))
    scan = PROJECT / "sample_data/head-ismrmrd.h5"
    run(site / "bin/mrrecon", "recon", scan, "-o", "a.nii.gz", "-c", "geman-yang", **installed)
    output = read_output("a.nii.gz")
    assert output.image.shape == (96, 80, 2)
    assert output.sidecar["config"]["form"] == "generalized"


def test_the_package_imports_exactly_its_declared_dependencies():
    imported = set()
    for path in (PROJECT / "mrrecon").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = (
                    [node.module] if isinstance(node, ast.ImportFrom) else [one.name for one in node.names]
                )
                imported |= {module.partition(".")[0] for module in modules}
        imported |= set(re.findall(r'find_spec\("(\w+)"\)', path.read_text("utf-8")))
    providers = packages_distributions()
    needed = {providers[module][0].lower() for module in imported - sys.stdlib_module_names - {"mrrecon"}}
    declared = tomllib.loads((PROJECT / "pyproject.toml").read_text(encoding="utf-8"))["project"][
        "dependencies"
    ]
    assert needed == {re.split("[<>=]", requirement)[0] for requirement in declared}
