import json
from pathlib import Path

import pytest

from mrrecon.config.loading import load_settings
from mrrecon.config.presets import preset_names, preset_text
from mrrecon.errors import ConfigError
from mrrecon.methods import METHODS
from mrrecon.methods.shared.values import keys_of

CONFIG = "method: geman-yang\nlambda: 0.001  # für λ\nbeta: {start: 100, stop: 1000}\niterations: 10\n"


def load(text, *overrides):
    Path("mine.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_settings("mine.yaml", overrides).as_config()


def test_each_method_has_a_preset_that_shows_all_its_keys():
    assert preset_names() == sorted(METHODS)
    for name, section in METHODS.items():
        shown = {line.partition(":")[0] for line in preset_text(name).splitlines() if line[:1].isalpha()}
        assert shown == set(keys_of(section))
        assert load(f"method: {name}") == load_settings(name).as_config() == load(preset_text(name))


def test_an_empty_config_is_nls():
    assert load("# nothing yet\n") == load_settings().as_config() == load_settings("nls").as_config()


def test_overrides_lie_over_the_file_and_the_file_over_the_preset():
    config = load(CONFIG, "beta.start=10", "lambda=[1e-3, 2e-3]", "iterations=auto")
    assert config["beta"] == {"start": 10, "stop": 1000}
    assert (config["lambda"], config["iterations"], config["potential"]) == ([1e-3, 2e-3], 100, "hyperbolic")
    assert load(CONFIG, "beta=5")["beta"] == 5
    assert load("beta: 5", "beta.stop=50")["beta"] == {"stop": 50}


@pytest.mark.parametrize(
    "saved",
    [
        CONFIG.encode("utf-8-sig"),
        CONFIG.encode("utf-16"),
        CONFIG.encode("utf-16-be"),
        CONFIG.encode("cp1252", "replace"),
        CONFIG.replace("\n", "\r\n"),
        CONFIG.upper(),
        CONFIG.replace("0.001", "1e-3").replace("ns: 10", "ns: 010"),
        CONFIG.replace("lambda", "λ").replace("beta", "β"),
        CONFIG.replace(": ", ":\u00a0").replace("geman-yang", "\u201cgeman\u2013yang\u201d"),
        CONFIG.replace(" {start: 100, stop: 1000}", "\n\tstart: 100\n\tstop: 1000"),
    ],
    ids=["mark", "utf-16", "no mark", "cp1252", "crlf", "upper", "numbers", "greek", "pasted", "tabs"],
)
def test_configs_read_as_people_save_them(saved):
    config = load(saved)
    assert (config["method"], config["lambda"], config["iterations"]) == ("geman-yang", 0.001, 10)
    assert config["beta"] == {"start": 100, "stop": 1000}


def test_a_key_that_the_method_ignores_may_be_auto():
    assert load("method: zero-filled\nlambda: auto\npatch: auto") == load("method: zero-filled")


def test_stored_sidecar_of_format_1_gives_its_config():
    stored = Path(__file__).with_name("sidecar-format-1.json")
    unstated = {"threshold": "auto", "refine": "auto", "strength": 1, "tuning": "noise", "series": "separate"}
    unstated["refine_by"] = "blocks"
    assert load_settings(str(stored)).as_config() == json.loads(stored.read_text())["config"] | unstated


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lamda: 1", "`lamda` on line 1 of mine.yaml is not a config key. Did you mean `lambda`"),
        ("beta:\n  strat: 1", "Did you mean `beta.start`"),
        ("method: sense", "one of zero-filled, geman-yang, nls"),
        ("potential: tv", "one of quadratic, hyperbolic"),
        ("lambda: 1\nlambda: 2", "on line 1 of mine.yaml and again on line 2"),
        ("\nlambda: 0,01", "(?s)line 2.*decimals with a point"),
        ("lambda: -1", "a number from 0"),
        ("lambda: nan", "a number from 0"),
        ("lambda:", "has no value"),
        ("lambda: [1, 2]", "list of 2, but nls has 4"),
        ("lambda:1", "space after the colon"),
        ("iterations: 2.5", "a whole number"),
        ("patch: 4", "an odd number"),
        ("method: geman-yang\npatch: 3", "no effect on geman-yang"),
        ("method: zero-filled\nlambda: 1", "no effect on zero-filled"),
        ("potential: huber\np: 0.5", "exponent of lp"),
        ("potential: quadratic\ndelta: 1", "quadratic has no `delta`"),
        ("delta: 0.01\nbeta: 5", "means a last `beta` of 1000"),
        ("beta: {start: 10, stop: 1}", "falls from 10 to 1"),
        ("beta: {start: 1, every: 3}", "no `factor`"),
        ("beta: {start: 1, factor: 0.5}", "(?s)`beta.factor`.*above 1"),
        ("beta: {start: 1", "not valid YAML on line 1"),
        ("beta:\n\tstart: 1\n  stop: 2", "(?s)line 3.*mix tabs with spaces"),
        ('{"format": "mrrecon-sidecar", "config": {"lambda": 1,}}', "sidecar mine.yaml is not valid JSON"),
        ("method: joint-edges\npotential: huber", "matrix norm, and has no potential"),
        ("method: joint-edges\nbeta: 1e-3", "no effect on joint-edges"),
        ("method: joint-edges\nlambda: [1, 2]", "a norm spans both directions"),
        ("method: joint-edges\nnorm: l2", "one of frobenius, spectral, nuclear"),
        ("method: geman-yang\nform: additive", "one of generalized, exact, circulant, vectorial"),
        ("method: artur\nneighbours: 6", "must be 4 or 8"),
        ("method: artur\nneighbours: 8\nlambda: [1, 2]", "list of 2, but artur has 4"),
        ("method: artur\nmomentum: true", "no effect on artur, which .* reweights"),
        ("method: artur\npositivity: -1", "true, false, a weight"),
        ("positivity: true", "choose the method artur or irw"),
        ("potential: huber\nthreshold: 1", "levels off l1 and lp"),
        ("threshold: {start: 1, stop: 2}", "rises from 1 to 2"),
        ("threshold: {start: 1, every: 2}", "`threshold` has `every` but no `factor`"),
        ("threshold: {start: 1, factor: 0.9}", "(?s)`threshold.factor`.*above 1"),
        ("version: 2", "needs a newer mrrecon"),
        ("lambda: !!python/object/apply:os.getcwd []", "has no value"),
        ("beta: &loop {start: *loop}", "nested too deeply"),
        pytest.param("[" * 5000, "more than 8 levels", id="deep"),
        pytest.param("#" * 70000, "more than 65536 characters", id="long"),
        pytest.param("".join(f"k{n}: 1\n" for n in range(300)), "more than 256 keys", id="many"),
        pytest.param(
            "λ: 0.1".encode("cp1253"), "line 1 of mine.yaml has a character in a legacy", id="greek"
        ),
        (b"\x89HDF\r\n\x1a\n\0\0", "not plain YAML"),
    ],
)
def test_bad_config_is_refused_with_its_cause(text, message):
    with pytest.raises(ConfigError, match=message):
        load(text)
