import re

import pytest

from mrrecon.cli.recon import recon
from mrrecon.cli.restore import restore
from mrrecon.cli.submit import submit
from mrrecon.config.settings import FORMS, METHODS, NORMS
from mrrecon.config.values import keys_of
from mrrecon.penalties.potentials import FAMILIES
from tests.support.commands import PROJECT


def flags(command):
    return {
        max(option.opts, key=lambda flag: len(flag) == 2)
        for option in command.params
        if option.opts[0][0] == "-"
    }


NAMES = {
    "usage.md": flags(recon),
    "restore.md": flags(restore) - flags(recon),
    "clusters.md": flags(submit) - flags(recon),
    "config.md": [key for section in METHODS.values() for key in keys_of(section)],
    "methods.md": [*METHODS, *FAMILIES, *FORMS, *NORMS],
}


@pytest.mark.parametrize("page", NAMES)
def test_each_option_key_and_potential_has_a_row_in_its_page(page):
    first_cells = " ".join(
        re.findall(r"^\|(.*?)\|", (PROJECT / "docs" / page).read_text("utf-8"), re.MULTILINE)
    )
    assert set(NAMES[page]) <= set(re.findall(r"`([\w-]+)", first_cells))
