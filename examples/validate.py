"""Try a model and the default estimator on a cell that they have not seen.

    python examples/validate.py [MODEL]

By default it takes what examples/characterize.py left.
"""

import sys

import hil

BENCH = "sim"  # or the path of your bench file, with yes=True below

(model,) = sys.argv[1:] or ("results/characterize/model.yaml",)

recorded = hil.record_fresh_cell(model, BENCH, settings={"min_period": "10 s"})
validation = hil.validate(recorded.session, model)
(result,) = validation.sessions
for check in result.checks:
    print("pass" if check.passed else "FAIL", f" {check.name}: {check.reading}, {check.bound}")
for check in result.not_shown:
    print(f"not shown  {check.name}. {check.not_shown}")
print(validation.verdict)
print(hil.write_report(validation, recorded.session.with_suffix(".html")))
sys.exit(not validation.passed)
