// Relaxed margins, as a C program sees them. Compile with -DNUMBER=float -DSUFFIX=f32, or for f64.

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "matscale.h"

#define JOIN_(name, suffix) matscale_##name##_##suffix
#define JOIN(name, suffix) JOIN_(name, suffix)
#define API(name) JOIN(name, SUFFIX)

// Scales `1 3; 2 2` under a cap and a soft target, with free columns, and returns the status.
static int solve(const API(method) *method, NUMBER strength, NUMBER scaled[4], size_t *row) {
  const NUMBER values[] = {1, 3, 2, 2};
  const API(margin) rows[] = {{0, 2, INFINITY}, {16, 16, strength}};
  const API(margin) cols[] = {{0, INFINITY, INFINITY}, {0, INFINITY, INFINITY}};
  API(problem) problem = {
      .size = sizeof problem, .rows = 2, .cols = 2, .values = values, .values_len = 4,
      .row_margins = rows, .row_margins_len = 2, .col_margins = cols, .col_margins_len = 2};
  API(result) result = {.size = sizeof result, .scaled_values = scaled, .scaled_values_len = 4};
  size_t bytes = API(workspace_bytes)(method, 2, 2);
  unsigned char *memory = malloc(bytes + 1);
  int status = API(solve)(method, &problem, NULL, memory + 1, bytes, &result);
  free(memory);
  *row = result.row;
  return status;
}

int main(void) {
  const API(method) *methods[] = {API(auto)(), API(ras_margins)(), API(anderson_margins)(), API(newton_margins)()};
  const double expected[] = {0.5, 1.5, 4, 4};
  NUMBER scaled[4] = {0};
  size_t row;
  int faults = solve(API(ras)(), 1, scaled, &row) != MATSCALE_BAD_OPTION;
  for (int method = 0; method < 4; method++) {
    faults += solve(methods[method], 1, scaled, &row) != MATSCALE_CONVERGED;
    for (int k = 0; k < 4; k++) faults += !(fabs(scaled[k] - expected[k]) < 1e-4);
    faults += solve(methods[method], -1, scaled, &row) != MATSCALE_BAD_TARGET || row != 1;
  }
  if (faults) fprintf(stderr, "%d faults with margins\n", faults);
  return faults != 0;
}
