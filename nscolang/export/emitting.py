"""What `nscoc emit` does."""

from __future__ import annotations

from pathlib import Path

from nscolang import saving
from nscolang.compiled import Call, Compiled, located
from nscolang.diagnostics import did_you_mean, error
from nscolang.export import linear_files, scripts
from nscolang.export.linear_form import linear_form
from nscolang.export.subject import subject_of

_SUFFIXES = {"python": ".py", "latex": ".tex", "mps": ".mps", "lp": ".lp"}


def check_request(language: str, out: Path | None) -> None:
    if language not in _SUFFIXES:
        message = f"`--to` takes python, latex, mps or lp, not `{language}`"
        raise error(message, hint=did_you_mean(language, _SUFFIXES))
    if out is not None:
        if out.suffix.lower() != _SUFFIXES[language]:
            raise error(f"`{out}` must end in {_SUFFIXES[language]}")
        saving.check_target(out, _SUFFIXES.values())


def emit(compiled: Compiled, call: Call, language: str, out: Path | None) -> None:
    text = _text(compiled, call, language).rstrip("\n") + "\n"
    if out is None:
        print(text, end="")
    else:
        saving.write(out, text.encode())


def _text(compiled: Compiled, call: Call, language: str) -> str:
    if language == "latex":
        from nscolang.export.latex import document

        return document(compiled, call)
    subject = subject_of(compiled, call, language)
    with located(subject.problem):
        if language == "python":
            return scripts.script(subject)
        write = linear_files.mps if language == "mps" else linear_files.lp
        return write(linear_form(subject))
