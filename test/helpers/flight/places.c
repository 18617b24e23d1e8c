/* Prints `ae_place_of` for each twelve numbers that it reads. */
#include <stdio.h>
#include <string.h>

#include "attitude.h"

int main(void) {
    ae_vector given[4];
    double number;
    for (int count = 0; scanf("%lf", &number) == 1;) {
        given[count / 3].e[count % 3] = (ae_real)number;
        if ((count = (count + 1) % 12)) continue;
        ae_place place = ae_place_of(given[0], given[1], given[2], given[3]);
        ae_real row[sizeof place / sizeof(ae_real)];
        memcpy(row, &place, sizeof row);
        for (size_t i = 0; i < sizeof row / sizeof *row; i++) printf("%.17g ", (double)row[i]);
        putchar('\n');
    }
    return 0;
}
