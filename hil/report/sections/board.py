"""Describe a BMS: its sensors against the bench's, its delay and its jumps."""

from hil.evaluate.board import EXAMINED_ROWS, NAME, Board, examine
from hil.evaluate.verdict import COVERAGE
from hil.report.plots.timeline import clock
from hil.report.plots.traces import Test
from hil.report.section import Block, Notes, Table, number, significant
from hil.session.reader import Session


def board_blocks(board: Board | None) -> list[Block]:
    """Give the findings in sentences, then the tables behind them."""
    if board is None:
        return []
    sensors = Table(
        "The board's sensors against the bench's",
        ("Quantity", "Gain error (%)", "Uncertainty (%)", "Offset", "Mean error", "Fault"),
        [
            (
                sensor.quantity,
                number(sensor.gain - 1, 2, 100),
                number(COVERAGE * sensor.gain_sigma, 2, 100),
                significant(sensor.offset, unit=sensor.unit, digits=2),
                significant(sensor.mean_error, unit=sensor.unit, digits=2),
                sensor.fault,
            )
            for sensor in board.sensors
        ],
        words=(0, 5),
        caption="The board reads gain × the bench's + offset. The bench's own error is not in "
        "the uncertainty.",
    )
    jumps = Table(
        "The largest jumps of the board's SOC",
        ("Time", "Jump (points)"),
        [(clock(jump.time_s), number(jump.size_pct, 1)) for jump in board.jumps],
        folded=len(board.jumps) > 3,
    )
    return [Notes("The board", board.describe()), *(t for t in (sensors, jumps) if t.rows)]


def recorded_board_blocks(test: Test, capacity_ah: float) -> list[Block]:
    """Examine the board of a test, if it has one and the capacity is known."""
    stored = test.estimators if isinstance(test, Session) else test.estimates
    if NAME not in stored or not len(test) or not capacity_ah > 0:
        return []
    read = test.read if isinstance(test, Session) else test.slice
    return board_blocks(examine(read(0, EXAMINED_ROWS), capacity_ah))
