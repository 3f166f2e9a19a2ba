/* Runs the export `cell` over rows of four doubles in one file, and writes its estimates to another. */
#include <stdio.h>
#include <stdlib.h>

#include "cell.h"

int main(int count, char **arguments)
{
    static cell_state state;
    double in[4];
    FILE *samples = count == 4 ? fopen(arguments[2], "rb") : NULL;
    FILE *estimates = samples ? fopen(arguments[3], "wb") : NULL;
    if (!estimates) {
        return 2;
    }
    cell_init(&state, (cell_real)atof(arguments[1]));
    while (fread(in, sizeof in, 1, samples) == 1) {
        const cell_estimate now = cell_step(
            &state, (cell_real)in[0], (cell_real)in[1], (cell_real)in[2], (cell_real)in[3]);
        fwrite(&now, sizeof now, 1, estimates);
    }
    return fclose(estimates) | fclose(samples);
}
