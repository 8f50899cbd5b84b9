"""selftest faults and selftest noise."""

from typing import Annotated

import typer

from evencell.cli.campaign import Boards, Runs, Seed, campaign
from evencell.cli.options import AsJson, option, report
from evencell.errors import InputError

commands = typer.Typer()
_checks = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
commands.add_typer(_checks, name="selftest", help="Try the HIL suite and the protections with seeded faults.")


@_checks.command()
def faults(
    select: Annotated[str, option("--select -k", "TEXT", "Only faults with this in name or group.")] = "",
    seed: Seed = 1,
    as_json: AsJson = False,
) -> None:
    """Seed each fault of the catalogue into the firmware. The suite must fail on a noisy virtual board."""
    from evencell.hil.selftest import catalogue, try_faults

    chosen = [f for f in catalogue() if select.casefold() in f"{f.group}: {f.name}".casefold()]
    if not chosen:
        raise InputError(f"No seeded fault matches {select!r}; change or leave out -k.")
    results = []
    for result in try_faults(chosen, seed):
        results.append(result)
        if not as_json:
            case = f"{result['case'].rpartition('::')[2]} on {result['board']}: " if result["case"] else ""
            heading = f"{result['verdict']:<8} {result['group']}: {result['name']}"
            report(False, None, heading, f"         {case}{result['message'][:150]}")
    caught = sum(result["verdict"] == "caught" for result in results)
    document = {"total": len(results), "caught": caught, "results": results}
    report(as_json, document, f"The suite caught {caught} of {len(results)} seeded faults.")
    raise typer.Exit(int(caught < len(results)))


@_checks.command()
def noise(
    runs: Runs = 100,
    boards: Boards = None,
    seed: Seed = 1,
    as_json: AsJson = False,
) -> None:
    """Run the suite again and again on good firmware. It must pass despite sensor noise and edge jitter."""
    from evencell.hil.selftest import try_noise
    from evencell.profiles.load import shipped_names

    results = []
    for result in try_noise(boards or shipped_names(), range(seed, seed + runs)):
        results.append(result)
        if not as_json:
            alarms = [f"  FALSE ALARM {alarm['case']}: {alarm['message']}" for alarm in result["alarms"]]
            report(
                False, None, f"seed {result['seed']:<4} {result['board']}: {result['passed']} passed", *alarms
            )
    passed, alarmed = sum(each["passed"] for each in results), sum(len(each["alarms"]) for each in results)
    document = {"runs": runs, "passed": passed, "false_alarms": alarmed, "results": results}
    report(as_json, document, f"{runs} runs: {passed} cases passed, with {alarmed} false alarm(s).")
    raise typer.Exit(int(alarmed > 0))


_checks.command()(campaign)
