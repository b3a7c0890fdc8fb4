"""The docs against the product: their tables, their links and their commands."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.io import savemat

from benchmarks.walkthrough import follow_page
from mrrecon.cli import main
from mrrecon.config.loading import load_settings
from mrrecon.methods import METHODS
from mrrecon.methods.joint_edges import NORMS
from mrrecon.methods.shared.values import keys_of
from mrrecon.penalties.potentials import FAMILIES
from mrrecon.solvers.forms import FORMS
from tests.support.bruker import BrukerScan
from tests.support.commands import PROJECT, succeed
from tests.support.scans import plain_kspace, regular_mask, write_image, write_plain
from tests.support.siemens import SiemensExam, adjustment

PAGES = {path.name: path for path in (PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md")))}
# The walk-through's blocks depend on each other, so it has a test of its own that runs them in order.
REFERENCE_PAGES = [page for page in PAGES if page != "walkthrough.md"]
NUMBER = r"\d+(?:\.\d+)?(?:e-\d+)?"


def text_of(page):
    return PAGES[page].read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", text_of(page))


def flags(*commands):
    options = (option for name in commands for option in main.commands[name].params)
    return {
        max(option.opts, key=lambda flag: len(flag) == 2) for option in options if option.opts[0][0] == "-"
    }


NAMES = {
    "usage.md": flags("recon"),
    "restore.md": flags("restore") - flags("recon"),
    "clusters.md": flags("submit") - flags("recon"),
    "tools.md": flags("simulate", "mask", "compare", "report") - {"-o", "--debug", "--overwrite"},
    "config.md": [key for section in METHODS.values() for key in keys_of(section)],
    "methods.md": [*FAMILIES, *FORMS, *NORMS],
    "choosing.md": METHODS,
}


@pytest.mark.parametrize("page", NAMES)
def test_each_option_key_and_potential_has_a_row_in_its_page(page):
    first_cells = " ".join(re.findall(r"(?m)^\|(.*?)\|", text_of(page)))
    assert set(NAMES[page]) <= set(re.findall(r"`([\w-]+)", first_cells))


def test_every_file_that_the_development_page_names_exists():
    names = set(re.findall(r"`(\w[\w/.-]*(?:/|\.py))`", text_of("development.md"))) - {"demo/"}
    folders = [PROJECT, PROJECT / "mrrecon", PROJECT / "mrrecon/readers", *(PROJECT / "tests").glob("**/")]
    assert len(names) > 40
    assert [name for name in names if not any((folder / name).exists() for folder in folders)] == []


@pytest.mark.parametrize("method", METHODS)
def test_config_reference_states_each_default(method):
    for key, value in load_settings(method).as_config().items():
        row = re.search(rf"(?m)^\| `{key}` \|(.*)\|.*\|$", text_of("config.md"))[1]
        stated = [
            yaml.safe_load(word.replace("1e", "1.0e"))
            for word in re.findall(r"\w[\w.-]*", row.rpartition("|")[2])
        ]
        assert value in ("auto", method) or value in stated, key


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text_of(page)):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings], (
                anchor
            )


@pytest.fixture
def examples(monkeypatch, rng):
    """A folder with every file that an example reads, as a function that makes it anew."""
    Path("bin").mkdir()
    Path("bin/sbatch").write_text("#!/bin/sh\necho 1\n")
    Path("bin/sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", str(Path("bin").absolute()), prepend=":")
    monkeypatch.setenv("SLURM_ARRAY_TASK_ID", "1")
    shutil.copytree(PROJECT / "sample_data", "start/sample_data")
    Path("start/scans").mkdir()
    monkeypatch.chdir("start")
    np.save("cut.npy", plain_kspace(matrix=(128, 128), coils=1)[0, 0, :, :72])
    kspace = plain_kspace(slices=2)
    for name in ("scan.h5", "t1.h5", "t2.h5", "scans/a.h5", "scans/b.h5"):
        write_plain(name, kspace=kspace)
    for name in ("mask.npy", "t1.npy", "t2.npy"):
        np.save(name, regular_mask())
    savemat("scan.mat", {"raw": kspace.transpose(2, 3, 0, 1)})
    SiemensExam().save_dat(adjustment(kspace[0, :, 0]))
    Path("list.txt").write_text("scans/a.h5\n")
    BrukerScan().save("study/7")
    for number, name in enumerate(
        ("image", "other", "truth", "noisy", "blurred", "thick", "sinogram", "stack-1", "stack-2")
    ):
        shift = np.eye(4) + 0.5 * np.eye(4, k=1) * [0, 0, 0, number == 8]
        write_image(rng.random((16, 14, 4)), f"{name}.nii.gz", shift)
    start = Path.cwd()

    def enter(name):
        monkeypatch.chdir(shutil.copytree(start, start.with_name(name)))

    return enter


def run(lines, examples):
    """Each line may use what those before it wrote, unless it writes under a name that is taken."""
    assert lines
    examples("work")
    for line in lines:
        command, _, redirected = line.partition("  #")[0].partition(" > ")
        words = [
            str(path)
            for word in shlex.split(command)[1:]
            for path in (sorted(Path().glob(word)) if "*" in word else [word])
        ]
        if "-o" in words and (output := Path(words[words.index("-o") + 1])).is_file():
            output.unlink()
        printed = succeed(shlex.join(words))
        if redirected:
            Path(redirected.strip()).write_text(printed, "utf-8")


@pytest.mark.parametrize("command", ["", *main.commands])
def test_each_help_has_examples_that_work(command, examples):
    run(re.findall(r"(?m)^ +(mrrecon .*)", succeed(f"{command} --help")), examples)


@pytest.mark.parametrize(
    "page", [page for page in REFERENCE_PAGES if re.search("(?m)^mrrecon ", "".join(blocks(page, "sh")))]
)
def test_commands_of_each_page_work(page, examples):
    run(re.findall(r"(?m)^mrrecon .*", "".join(blocks(page, "sh"))), examples)


@pytest.mark.parametrize("page", [page for page in REFERENCE_PAGES if blocks(page, "(?:python|yaml)")])
def test_python_and_configs_of_each_page_work(page, examples):
    examples("work")
    names = {"kspace": plain_kspace(), "mask": regular_mask()}
    for code in blocks(page, "python"):
        exec(code, names)
    for config in blocks(page, "yaml"):
        Path("mine.yaml").write_text(config, "utf-8")
        succeed("recon scan.h5 -o configured.nii -c mine.yaml --overwrite")


def reads_as(shown, real):
    """Tell whether a line of the docs is the real one, with its numbers within 2% and `…` for any text."""
    pattern = f"({NUMBER})".join(re.escape(words).replace("…", ".*") for words in re.split(NUMBER, shown))
    match = re.fullmatch(pattern, real)
    numbers = [float(number) for number in re.findall(NUMBER, shown)]
    return bool(match) and [float(number) for number in match.groups()] == pytest.approx(numbers, rel=0.02)


def assert_is_excerpt(shown, whole):
    """Check that each key of a JSON excerpt has its value in the whole, with numbers within 2%."""
    for key, value in shown.items():
        if isinstance(value, dict):
            assert_is_excerpt(value, whole[key])
        elif isinstance(value, str):
            assert whole[key] == value, key
        else:
            assert whole[key] == pytest.approx(value, rel=0.02), key


def test_the_walkthrough_shows_what_its_commands_print_and_write():
    transcripts = follow_page()
    assert len(transcripts) == len(blocks("walkthrough.md", "text"))
    for transcript in transcripts:
        progress = r"\d+ of \d+ done|Compiling .*"
        printed = [line for line in transcript.printed.splitlines() if not re.fullmatch(progress, line)]
        for shown, real in zip(transcript.shown.splitlines(), printed, strict=True):
            assert reads_as(shown, real), real

    for excerpt, name in zip(blocks("walkthrough.md", "json"), ("head.json", "moved.json"), strict=True):
        assert_is_excerpt(json.loads(excerpt), json.loads(Path(name).read_text()))

    (excerpt,) = blocks("walkthrough.md", "csv")
    log = Path("head.convergence.csv").read_text().splitlines()
    for shown in excerpt.splitlines():
        assert any(reads_as(shown, row) for row in log), shown


def test_each_picture_is_shown_on_a_page():
    shown = {Path(name).name for page in PAGES for name in re.findall(r"\]\(([^)]*\.png)\)", text_of(page))}
    assert shown == {path.name for path in (PROJECT / "docs").glob("*.png")}
