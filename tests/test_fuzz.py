"""Damaged copies of the gallery's models give a model or a diagnostic, and nothing else."""

import random
import re
import warnings
from pathlib import Path

import pytest

import nscolang

MODELS = sorted((Path(__file__).parent.parent / "models").rglob("*.nsco"))
PIECE = re.compile(r'"[^"\n]*"|\d+(?:\.\d+)?(?:e-?\d+)?|\w+|\.\.|[<>=!]=|\s+|.')
ODD_VALUES = ["0", "-1", "0.5", "inf", "(0/0)", "1e308", "10^15", "[]", "[1, 2]", "[[1]]", "{}"]
ODD_VALUES += ['"a"', "1..0", "true", "(1 < 2)", "sum", "t", "objective"]
ODD_SIGNS = [*"()[]{},:'^=\n\"\\\0é²", "..", " in ", " for ", " if ", " not ", "\ud800"]


def pieces(path):
    return PIECE.findall(re.sub(r"#.*\n", "\n", path.read_text("utf-8")))


def mutated(path, rng):
    """Most changes keep the syntax whole, so as to reach what lies behind the parser."""
    own, other = pieces(path), pieces(rng.choice(MODELS))
    values = [k for k, piece in enumerate(own) if piece[0].isalnum()]
    at, value = rng.randrange(len(own)), rng.choice(values)
    lines = "".join(own).split("\n")
    line = rng.choice([k for k, text in enumerate(lines) if text])
    match rng.randrange(10):
        case 0 | 1 | 2:
            own[value] = rng.choice(ODD_VALUES)
        case 3 | 4:
            own[value] = own[rng.choice(values)]
        case 5:
            own[value] = rng.choice([piece for piece in other if piece[0].isalpha()])
        case 6:
            own[at : at + rng.randrange(3)] = rng.choice(["", *ODD_SIGNS])
        case 7:
            own[value] += rng.choice(["'", "[1]", "(0)", "^2", "[1, 1]"])
        case 8:
            lines.insert(rng.randrange(len(lines)), rng.choice([lines.pop(line), ""]))
            return "\n".join(lines)
        case _:
            lines.insert(line, rng.choice([s for s in "".join(other).split("\n") if s]))
            return "\n".join(lines)
    return "".join(own)


def outcome(text):
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            nscolang.compile(text)
        except nscolang.ModelError as fault:
            return str(fault)
    return "a model"


@pytest.mark.parametrize("folder", sorted({path.parent for path in MODELS}), ids=lambda p: p.name)
def test_a_damaged_model_gives_a_model_or_a_diagnostic(folder, monkeypatch):
    monkeypatch.chdir(folder)
    rng = random.Random(folder.name)
    for path in (path for path in MODELS if path.parent == folder):
        for text in (mutated(path, rng) for _ in range(3)):
            said = outcome(text)
            assert said == "a model" or "error: " in said, text


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("control/predator_fit", "[0, 15]", "[objective, 15]", "known only at the answer"),
        ("fields/sturm_liouville", "lambda * y", "1e308 * y", "error: "),
        ("stochastic/inflation", "inflation(0)", "inflation(inflation)", "a model"),
    ],
)
def test_damage_that_a_longer_run_found(name, old, new, words, monkeypatch):
    (path,) = [path for path in MODELS if path.match(f"{name}.nsco")]
    monkeypatch.chdir(path.parent)
    text = path.read_text("utf-8")
    assert old in text
    assert words in outcome(text.replace(old, new))
