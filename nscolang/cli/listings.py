"""`nscoc methods` and `nscoc examples`."""

from __future__ import annotations

import re
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path

from nscolang.columns import aligned
from nscolang.diagnostics import did_you_mean, error
from nscolang.method import COMMON_OPTIONS, Method, Option
from nscolang.registry import describe_values, installed_methods, method_named


def methods(name: str | None) -> str:
    chosen = installed_methods().values() if name is None else [method_named(name)]
    common = "\n".join(["Options that any method accepts:", *_options(COMMON_OPTIONS)])
    return "\n\n".join([*map(_describe, chosen), common])


def _describe(method: Method) -> str:
    common = [option.name for option in method.options if option in COMMON_OPTIONS]
    lines = [f"{method.name} ({method.backend}): {method.summary}", f"  takes {method.takes}"]
    lines += [f"  honours {', '.join(common)}"] if common else []
    return "\n".join(lines + _options(o for o in method.options if o not in COMMON_OPTIONS))


def _options(options: Iterable[Option]) -> list[str]:
    def row(option: Option) -> tuple[str, str]:
        default = "" if option.default is None else f" = {str(option.default).lower()}"
        return f"    {option.name}{default}", f"{option.help} ({describe_values(option)})"

    return aligned(list(map(row, options)), numeric=False)


def _bundled() -> dict[str, Path]:
    root = Path(str(files("nsco_models")))
    return {f"{path.parent.name}/{path.stem}": path for path in sorted(root.glob("*/*.nsco"))}


def gallery() -> str:
    rows = [
        (name, path.read_text("utf-8").partition("\n")[0].lstrip("# "))
        for name, path in _bundled().items()
    ]
    return "\n".join(aligned(rows, numeric=False))


def example(name: str) -> str:
    bundled = _bundled()
    known = {path.stem: path for path in bundled.values()} | bundled
    path = known.get(name.removesuffix(".nsco"))
    if path is None:
        hint = did_you_mean(name, known) or "`nscoc examples` lists them"
        raise error(f"there is no example `{name}`", hint=hint)
    # Wherever the text goes, it must still find the tables that came with it.
    return re.sub(
        r'(?<=csv\(")[^"]+(?=")',
        lambda table: (path.parent / table[0]).as_posix(),
        path.read_text("utf-8").rstrip("\n"),
    )
