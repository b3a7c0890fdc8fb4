"""The public interface. A name may be added here, and none may ever go."""

import inspect

import pytest

import mrrecon
from mrrecon.cli import main
from mrrecon.config.loading import KEYS
from mrrecon.writers.log import HEADER

FLAGS = {
    "recon": """
        -o --output -c --config --set --mask --maps --noise --trajectory --dataset --axes --origin
        --centre-line --conjugate --no-conjugate --matrix --trajectory-units --slices --phase
        --shard --stage --edges --jobs --scratch --overwrite --debug --no-correct --strict --sequence
    """,
    "info": """
        --json --mask --maps --noise --trajectory --dataset --axes --origin --centre-line
        --conjugate --no-conjugate --matrix --trajectory-units --jobs --debug --no-correct --sequence
    """,
    "submit": """
        --tasks --at-once --sbatch --dry-run -o --output -c --config --set --mask --maps --noise
        --trajectory --dataset --axes --origin --centre-line --conjugate --no-conjugate --matrix
        --trajectory-units --slices --phase --edges --jobs --scratch --overwrite --debug
        --no-correct --strict --sequence
    """,
    "restore": """
        -o --output -c --config --set --blur --kernel --upsample --sinogram --arc --centre --sigma
        --edges --jobs --scratch --overwrite --debug
    """,
    "config": "",
    "simulate": """
        -o --output --format --truth --matrix --slices --echoes --3d --coils --noise --acceleration
        --frames
        --centre --mask --trajectory --shots --seed --overwrite --debug
    """,
    "mask": "-o --output --matrix --acceleration --centre --seed --overwrite --debug",
    "compare": "--json --picture --fit --overwrite --debug",
    "report": "-o --output --overwrite --debug",
}
ARGUMENTS = {
    "reconstruct": """
        kspace mask maps noise trajectory config settings axes origin matrix trajectory_units jobs
        no_correct centre_line
    """,
    "reconstruct_file": """
        scan output mask maps noise trajectory config settings dataset axes origin centre_line
        conjugate matrix trajectory_units slices phase edges jobs overwrite no_correct sequence
    """,
    "Reconstruction": "image phase log sidecar",
}
CONFIG_KEYS = """
    beta beta.every beta.factor beta.start beta.stop data_weight delta form inner_iterations
    iterations lambda method momentum neighbours norm p patch positivity potential refine refine_by scale
    search series strength threshold threshold.every threshold.factor threshold.start threshold.stop
    tolerance tuning version weighted
"""


def test_commands_and_their_flags():
    found = {
        name: {
            flag
            for option in command.params
            for flag in option.opts + option.secondary_opts
            if flag[0] == "-"
        }
        for name, command in main.commands.items()
    }
    assert found == {name: set(flags.split()) for name, flags in FLAGS.items()}


def test_python_names():
    assert set(mrrecon.__all__) == {*ARGUMENTS, "ConfigError", "InputError", "__version__"}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_python_arguments(name):
    assert list(inspect.signature(getattr(mrrecon, name)).parameters) == ARGUMENTS[name].split()


def test_config_keys():
    assert set(KEYS) == set(CONFIG_KEYS.split())


def test_log_columns():
    assert HEADER == b"volume,slice,iteration,cost,data,penalty,change,beta,seconds,ran_out\n"
