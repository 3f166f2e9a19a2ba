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
for check in validation.sessions[0].checks:
    verdict = "pass" if check.passed else "FAIL"
    print(f"{verdict}  {check.name}: {check.value:.3g} {check.unit}, limit {check.limit:g}")
print(hil.write_report(validation, recorded.session.with_suffix(".html")))
sys.exit(not validation.passed)
