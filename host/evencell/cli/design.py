"""design."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperGroup

from evencell.cli.options import AsJson, option, out_option, report, switch, table, with_options
from evencell.errors import EvencellError, InputError

if TYPE_CHECKING:
    from evencell.design.sheet import Sheet

_NOTATION = (
    "Write values as 4.7u, 4u7, 20kHz or 30mohm. The defaults are the paper's requirements; a star marks one"
    " that it does not give, or that had to differ."
)


class _Converters(TyperGroup):
    """Builds a converter's many options only when it is named, so that other commands start quickly."""

    def list_commands(self, ctx: Any) -> list[str]:
        from evencell.design.requirements import REQUIREMENTS

        return list(REQUIREMENTS)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        from evencell.design.requirements import REQUIREMENTS, SUMMARIES
        from evencell.profiles.load import suggest

        if cmd_name not in REQUIREMENTS:
            raise InputError(f"{cmd_name!r:.40} is no converter; {suggest(cmd_name, REQUIREMENTS)}")

        options = {}
        for each in REQUIREMENTS[cmd_name].values():
            metavar = "|".join(each.choices) or f"<{each.unit or 'number'}>"
            words = each.help + (f" Default: {each.default}." if each.default else "")
            options[each.name] = (Annotated[str | None, option(each.option, metavar, words)], None)

        @with_options(options)
        def command(
            out: Annotated[Path | None, out_option("Write the profile, as FILE.toml.")] = None,
            force: Annotated[bool, switch("--force", "Replace files that exist.")] = False,
            as_json: AsJson = False,
            **requirements: str | None,
        ) -> None:
            given = {name: text for name, text in requirements.items() if text is not None}
            _design(cmd_name, given, out, force, as_json)

        app = typer.Typer(add_completion=False, rich_markup_mode=None)
        summary = SUMMARIES[cmd_name]
        app.command(cmd_name, help=summary, short_help=summary, epilog=_NOTATION)(command)
        return typer.main.get_command(app)


commands = typer.Typer()
commands.add_typer(
    typer.Typer(cls=_Converters, no_args_is_help=True, subcommand_metavar="CONVERTER [REQUIREMENTS]..."),
    name="design",
    help="Size a converter from its requirements, check it, and write its profile.",
    short_help="Size a converter, and write its profile.",
)


def _design(converter: str, given: dict[str, str], out: Path | None, force: bool, as_json: bool) -> None:
    from evencell.design import files
    from evencell.design.papers import PAPER_VALUES
    from evencell.design.procedure import design

    if out:
        files.paths_for(converter, out, force)
    sheet = design(converter, given)
    written = files.write(sheet, out, force) if out and not sheet.unmet else []
    paper = {} if given else PAPER_VALUES[converter]
    lines = _describe(sheet, paper)
    if written:
        board = f"{out}/master" if len(written) > 1 else out
        others = ", and /slave1 and so on" * (len(written) > 1)
        lines += [
            "",
            f"Wrote {', '.join(map(str, written))}. Flash it with `evencell flash --board {board}`{others}.",
        ]
    elif not sheet.unmet:
        lines += ["", "Every requirement is met. Add --out FILE.toml to write the profile."]
    report(as_json, _document(sheet, paper, written), *lines)
    if sheet.unmet:
        first = sheet.unmet[0]
        cure = f"{' or '.join(first.cures)} would meet it" if first.cures else _no_cure(first.levers)
        nothing = ", so nothing was written" * bool(out)
        raise EvencellError(f"{first.label} cannot be met ({first.found}){nothing}; {cure}.")


def _no_cure(levers: str) -> str:
    options = dict.fromkeys(f"--{lever[1:].replace('_', '-')}" for lever in levers.split())
    return f"no one of {', '.join(options)} mends it alone, so change several"


def _describe(sheet: "Sheet", paper: dict[str, float]) -> list[str]:
    from evencell.design.files import command_for
    from evencell.design.notation import shown

    asked = [flag.removeprefix("--").replace("=", " ") for flag in command_for(sheet)[3:]]
    steps = [["Step", "Result", *["Paper"] * bool(paper), "From"]]
    for step in sheet.steps.values():
        theirs = [shown(paper[step.key], step.unit) if step.key in paper else ""] * bool(paper)
        steps.append([step.label, shown(step.value, step.unit), *theirs, step.how])
    checks = [["Check", "", "Worst", "Where"]]
    checks += [[c.label, "ok" if c.met else "FAILS", c.found, c.case] for c in sheet.checks]
    cures = [f"{c.label}: {' or '.join(c.cures) or _no_cure(c.levers)}" for c in sheet.unmet]
    rows = [", ".join(asked[first : first + 5]) for first in range(0, len(asked), 5)]
    heading = [f"{sheet.converter}, for:", *(f"  {row}" for row in rows)]
    return [
        *heading,
        "",
        *table(steps),
        "",
        *table(checks),
        *["", "What would meet it"] * bool(cures),
        *cures,
    ]


def _document(sheet: "Sheet", paper: dict[str, float], written: list[Path]) -> dict[str, Any]:
    from evencell.design.notation import si_unit

    check_keys = ("label", "met", "found", "value", "limit", "case", "cures")
    return {
        "converter": sheet.converter,
        "met": not sheet.unmet,
        "requirements": vars(sheet.need),
        "steps": [
            step._asdict() | {"unit": si_unit(step.unit), "paper": paper.get(step.key)}
            for step in sheet.steps.values()
        ],
        "checks": [
            {key: getattr(check, key) for key in check_keys} | {"unit": si_unit(check.unit)}
            for check in sheet.checks
        ],
        "written": list(map(str, written)),
    }
