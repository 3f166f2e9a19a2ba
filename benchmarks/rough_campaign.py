"""Run a shortened standard test on each of many random rough benches, and judge its claims.

python benchmarks/rough_campaign.py [--runs 200] [--first 0] [--jobs 1] [--keep FOLDER] [--verbose]
"""

import argparse
import re
import sys
import tempfile
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path

from rough_benches import Case, random_case
from rough_judge import Witness, beyond_v, false_claims, past_limits

from hil.errors import InputError
from hil.progress import RunStopped
from hil.session.reader import Session
from hil.workflows.run import run

LEAST_COMPLETE = 0.98


@dataclass(frozen=True)
class Outcome:
    case: Case
    status: str
    reason: str
    faulted: bool
    hours: float
    beyond_v: float
    false_claims: tuple[str, ...]
    past_limits: tuple[str, ...]

    def __str__(self) -> str:
        case = self.case
        head = f"{case.seed:3} {self.status:8} {self.hours:4.1f} h  {case.test}, {case}"
        details = (*case.faults[: self.faulted], self.reason)
        wrongs = [f"WRONG: {wrong}" for wrong in self.false_claims + self.past_limits]
        return "\n      ".join([head, *filter(None, details), *wrongs])


def one_run(case: Case, keep: Path | None = None) -> Outcome:
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore"),
        case.bench() as sim,
    ):
        path, witness = Path(keep or folder) / f"rough-{case.seed}.h5", Witness(sim)
        settings = case.caps(sim) | case.settings
        try:
            result = run(case.test, case.cell, sim, path, settings=settings, seed=case.seed)
            status, reason = result.status, ""
        except RunStopped as stopped:
            status, reason = stopped.result.status, stopped.result.reason
        except InputError as error:
            status, reason = "refused", str(error)
        record = sim.record
        if status != "refused":
            lies = false_claims(Session(path).read(), witness)
        else:
            lies = ["it was refused after charge had moved"] * (
                record.soc_max - record.soc_min > 1e-4
            )
        wrongs = (tuple(lies), tuple(past_limits(sim)))
        faulted, hours = bool(record.faults), record.time_s / 3600
        return Outcome(case, status, reason, faulted, hours, beyond_v(sim), *wrongs)


def summarize(outcomes: list[Outcome]) -> bool:
    """Print the figures, and tell whether the campaign passed."""
    sound = [each for each in outcomes if not each.faulted and each.status != "refused"]
    complete = sum(each.status == "complete" for each in sound)
    lied = sum(bool(each.false_claims) for each in outcomes)
    harmed = sum(bool(each.past_limits) for each in outcomes)
    hours = sum(each.hours for each in outcomes)
    print(f"{len(outcomes)} runs on simulated rough benches, {hours:.0f} simulated hours")
    print(f"Runs with a false claim: {lied}. With a cell past a limit: {harmed}")
    print(f"Furthest past a voltage limit: {1000 * max(o.beyond_v for o in outcomes):.0f} mV")
    print("With a path that opened:", dict(Counter(o.status for o in outcomes if o.faulted)))
    print(f"Admitted, with no fault: {len(sound)}, of which {complete} complete")
    for title, group in (
        ("Stopped with no fault", [each for each in sound if each.status != "complete"]),
        ("Refused", [each for each in outcomes if each.status == "refused"]),
    ):
        print(f"{title}: {len(group)}")
        reasons = Counter(re.sub(r"-?\d+(\.\d+)?", "N", each.reason)[:110] for each in group)
        for reason, count in reasons.most_common():
            print(f"  {count:3}  {reason}")
    return not lied and not harmed and complete >= LEAST_COMPLETE * len(sound)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, nargs="+", help="only these")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="leave the sessions in this folder")
    parser.add_argument("--verbose", action="store_true", help="show the sound runs too")
    arguments = parser.parse_args()
    seeds = arguments.seeds or range(arguments.first, arguments.first + arguments.runs)
    outcomes = []
    with ProcessPoolExecutor(arguments.jobs) as pool:
        runs = [pool.submit(one_run, random_case(seed), arguments.keep) for seed in seeds]
        for done in as_completed(runs):
            outcomes.append(outcome := done.result())
            cut_short = outcome.status not in ("complete", "refused") and not outcome.faulted
            if arguments.verbose or cut_short or outcome.false_claims or outcome.past_limits:
                print(outcome, flush=True)
    return not summarize(outcomes)


if __name__ == "__main__":
    sys.exit(main())
