"""The commands and their flags. The work is imported inside each, so that `--help` is quick."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from nscolang import __version__
from nscolang.cli.importing import uncollected

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)

ModelFile = Annotated[str, Argument(metavar="MODEL", help="A .nsco file, or - for standard input.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Give a param or a set: n=100, v=[1,2]."),
]
DataFiles = Annotated[
    list[str] | None,
    Option("--data", metavar="FILE", help="JSON, .npz or .mat, or NAME=FILE.csv, .xlsx or .npy."),
]
MethodName = Annotated[
    str | None, Option("--method", metavar="NAME", help="Run this method; see `nscoc methods`.")
]
Options = Annotated[
    list[str] | None, Option("--option", metavar="KEY=VALUE", help="Set an option of the method.")
]
Seed = Annotated[int | None, Option("--seed", metavar="N", help="Seed of every random choice.")]
TimeLimit = Annotated[
    float | None, Option("--time-limit", metavar="S", help="Stop after so many seconds.")
]
Externs = Annotated[
    list[str] | None,
    Option("--extern", metavar="FILE.py", help="Run this file, for the `extern` functions."),
]
Verbose = Annotated[bool, Option("--verbose", help="Show the solvers' own output.")]
StudyJson = Annotated[bool, Option("--json", help="Print the whole study as JSON.")]
StudyFile = Annotated[
    Path | None,
    Option("--out", metavar="FILE", help="Save as .txt, .csv, .json or .tex; resume its journal."),
]
StudyPicture = Annotated[
    Path | None, Option("--plot", metavar="FILE", help="Draw the study as .png, .svg or .pdf.")
]
Workers = Annotated[
    int | None, Option("--workers", metavar="N", help="Local processes; by default one a core.")
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
]


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"nscoc {__version__}")
        raise typer.Exit


@app.callback(epilog="Try: nscoc examples transport | nscoc solve -")
def _nscoc(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Solve optimisation and control models written in the .nsco language."""


@app.command(
    epilog="Exit status: 0 an answer; 1 no answer; 2 an error in the model, the data or the call; "
    "3 a solver or internal failure; 130 interrupted."
)
def solve(
    model: ModelFile,
    settings: Settings = None,
    data: DataFiles = None,
    method: MethodName = None,
    option: Options = None,
    seed: Seed = None,
    time_limit: TimeLimit = None,
    extern: Externs = None,
    as_json: Annotated[bool, Option("--json", help="Print the whole result as JSON.")] = False,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Save the result as .json, .csv or .npz.")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the result as .png, .svg or .pdf.")
    ] = None,
    verbose: Verbose = False,
) -> int:
    """Solve a model, check the answer and print it."""
    try:
        with uncollected():
            from nscolang.cli import actions, inputs

        call = inputs.make_call(settings, data, method, option, seed, time_limit, verbose, extern)
        return actions.solve(model, call, as_json, out, plot)
    except KeyboardInterrupt:
        # Typer would end in silence, with no JSON.
        raise typer.Abort from None


@app.command()
def check(
    models: Annotated[list[str], Argument(metavar="MODEL...", help="Files or folders.")],
    settings: Settings = None,
    data: DataFiles = None,
) -> int:
    """Report errors and warnings, without solving."""
    from nscolang.cli import actions, inputs

    return actions.check(inputs.model_files(models), inputs.make_call(settings, data))


@app.command()
def explain(
    model: ModelFile,
    settings: Settings = None,
    data: DataFiles = None,
    method: MethodName = None,
    option: Options = None,
    extern: Externs = None,
    conditions: Annotated[
        bool, Option("--conditions", help="Print the Hamiltonian, costates and control law.")
    ] = False,
) -> None:
    """Show a model's class, and which method gets it and why."""
    from nscolang import explanation
    from nscolang.cli import inputs

    call = inputs.make_call(settings, data, method, option, externs=extern)
    print(explanation.explain(inputs.open_model(model), call, conditions))


@app.command()
def test(
    paths: Annotated[list[str], Argument(metavar="PATH...", help="Files or folders.")],
    settings: Settings = None,
    data: DataFiles = None,
    method: MethodName = None,
    option: Options = None,
    seed: Seed = None,
    time_limit: TimeLimit = None,
    extern: Externs = None,
    as_json: Annotated[bool, Option("--json", help="Print the outcomes as JSON.")] = False,
    verbose: Verbose = False,
) -> int:
    """Solve each model and assert its `expect` lines."""
    from nscolang.cli import inputs, trials

    call = inputs.make_call(settings, data, method, option, seed, time_limit, verbose, extern)
    return trials.run_all(inputs.model_files(paths), call, as_json)


@app.command()
def compare(
    models: Annotated[list[str], Argument(metavar="MODEL...", help="Files or folders.")],
    methods: Annotated[str, Option(metavar="A,B", help="The methods; see `nscoc methods`.")],
    runs: Annotated[int, Option(metavar="N", help="Runs of each method on each model.")] = 30,
    settings: Settings = None,
    data: DataFiles = None,
    option: Options = None,
    seed: Seed = None,
    time_limit: TimeLimit = None,
    extern: Externs = None,
    as_json: StudyJson = False,
    out: StudyFile = None,
    plot: StudyPicture = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> int:
    """Compare methods over many runs, at equal budgets."""
    from nscolang.cli import inputs, studies

    call = inputs.make_call(settings, data, None, option, seed, time_limit, externs=extern)
    plan = studies.comparing(models, methods, runs)
    return studies.carry_out(plan, call, as_json, out, plot, workers, scheduler)


@app.command()
def sweep(
    model: ModelFile,
    vary: Annotated[
        list[str], Option(metavar="NAME=VALUES", help="p=FIRST:LAST:COUNT, or a list: q=1,2,5.")
    ],
    settings: Settings = None,
    data: DataFiles = None,
    method: MethodName = None,
    option: Options = None,
    seed: Seed = None,
    time_limit: TimeLimit = None,
    extern: Externs = None,
    as_json: StudyJson = False,
    out: StudyFile = None,
    plot: StudyPicture = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> int:
    """Solve a model at every combination of values of its parameters."""
    from nscolang.cli import inputs, studies

    call = inputs.make_call(settings, data, method, option, seed, time_limit, externs=extern)
    plan = studies.varying(model, vary)
    return studies.carry_out(plan, call, as_json, out, plot, workers, scheduler)


@app.command()
def plot(
    result: Annotated[Path, Argument(metavar="RESULT.json", help="A saved result.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="A .png, .svg or .pdf; by default RESULT.png.")
    ] = None,
) -> None:
    """Draw a result that was saved as JSON."""
    from nscolang.loading import load_result

    saved = load_result(result)
    picture = out or result.with_suffix(".png")
    saved.plot(picture)
    print(picture)


@app.command()
def emit(
    model: ModelFile,
    to: Annotated[str, Option("--to", metavar="FORMAT", help="python, latex, mps or lp.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write this file, and print nothing.")
    ] = None,
    settings: Settings = None,
    data: DataFiles = None,
    method: MethodName = None,
    option: Options = None,
) -> None:
    """Write a model as a stand-alone script, as LaTeX, or as an MPS or LP file."""
    from nscolang.cli import inputs
    from nscolang.export import emitting

    emitting.check_request(to, out)
    call = inputs.make_call(settings, data, method, option)
    emitting.emit(inputs.open_model(model), call, to, out)


@app.command()
def lsp() -> int:
    """Serve an editor by the Language Server Protocol, on standard input and output."""
    from nscolang.diagnostics import error

    try:
        import pygls.lsp.server  # noqa: F401
    except ImportError:
        hint = "install it: pip install 'pygls>=2'"
        raise error("the language server needs pygls", hint=hint) from None
    from nscolang.editing.server import serve

    return serve()


@app.command()
def methods(name: Annotated[str | None, Argument(help="Show this method alone.")] = None) -> None:
    """List every method, what it takes, and its options."""
    from nscolang.cli import listings

    print(listings.methods(name))


@app.command()
def examples(name: Annotated[str | None, Argument(help="The model to print.")] = None) -> None:
    """List the bundled models, or print one."""
    from nscolang.cli import listings

    print(listings.gallery() if name is None else listings.example(name))
