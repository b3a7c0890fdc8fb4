import os
import subprocess
import sys

import pytest

from mrrecon import __version__
from mrrecon.readers import contrasts
from tests.support.commands import AS_PROCESS, PROJECT, mrrecon, refusal
from tests.support.scans import plain_kspace, write_plain


def test_config_lists_the_presets_and_prints_one_with_its_comments():
    listed = [line.split()[0] for line in mrrecon("config").stdout.splitlines()]
    assert listed == ["artur", "geman-yang", "irw", "joint-edges", "nls", "zero-filled"]
    assert mrrecon("config nls").stdout == (PROJECT / "configs/nls.yaml").read_text(encoding="utf-8")
    assert mrrecon("config sense").exit_code == 2


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "mrrecon", "recon", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--mask" in result.stdout
    assert "click" in result.stderr
    assert "numpy" not in result.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-c absent.yaml", "cannot read the config absent.yaml"),
        ("--set lamda=1", "Did you mean `lambda`?"),
        ("--set lambda", "Write KEY=VALUE"),
        ("--slices 2:1", "names no slices"),
        ("--slices 0:3", "Choose a part of 0:2"),
        ("--jobs 0", "--jobs"),
        ("--conjugate", "applies to ISMRMRD"),
    ],
)
def test_bad_command_line_or_config_exits_with_2(options, message):
    write_plain(kspace=plain_kspace(slices=2))
    assert message in refusal(options, status=2)


def test_a_traceback_needs_debug(monkeypatch):
    write_plain(kspace=plain_kspace())
    monkeypatch.setattr(contrasts, "open_stacks", lambda source: 1 / 0)
    plain, debugged = (mrrecon(f"recon scan.h5 -o a.nii {option}") for option in ("", "--debug"))
    assert plain.exit_code == debugged.exit_code == 1
    assert plain.stderr.startswith("Error: unexpected ZeroDivisionError")
    assert debugged.stderr.startswith("Traceback")


def test_version():
    assert mrrecon("--version").stdout == f"mrrecon, version {__version__}\n"


@pytest.mark.parametrize(
    ("words", "offered"),
    [
        ("re", "plain,recon"),
        ("recon --sh", "plain,--shard"),
        ("recon -c ar", "plain,artur"),
        ("recon -o a", "file,a"),
    ],
)
def test_shell_completion(words, offered):
    asking = {
        "_MRRECON_COMPLETE": "bash_complete",
        "COMP_WORDS": f"mrrecon {words}",
        "COMP_CWORD": str(len(words.split())),
    }
    answer = subprocess.run(AS_PROCESS, env=os.environ | asking, capture_output=True, text=True, check=True)
    assert offered in answer.stdout.split()
