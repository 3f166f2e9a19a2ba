"""The board's side of the firmware link, at its smallest: it counts charge from the guess.

    hil replay SESSION --model MODEL --guess 1 --firmware "python examples/firmware.py 2.5"

The argument is the capacity in Ah. It needs no hil, so it ports line by line to any language.
"""

import math
import sys

capacity_ah = float(sys.argv[1]) if len(sys.argv) > 1 else 2.5
soc, held_a = 0.5, 0.0

for line in sys.stdin:
    word, *numbers = line.split()
    if word == "reset":
        guess = float(numbers[0])
        soc, held_a = 0.5 if math.isnan(guess) else guess, 0.0
        print("ok", flush=True)
    elif word == "step":
        dt_s, current_a, voltage_v, temperature_c = map(float, numbers)
        soc += held_a * dt_s / (3600 * capacity_ah)  # a current holds until the next sample
        if not math.isnan(current_a):
            held_a = current_a
        print(soc, flush=True)  # without the flush, hil would wait in vain
