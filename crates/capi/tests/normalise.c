// Masks and offsets, as a C program sees them. Compile with -DNUMBER=float -DSUFFIX=f32, or for f64.

#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "matscale.h"

#define JOIN_(name, suffix) matscale_##name##_##suffix
#define JOIN(name, suffix) JOIN_(name, suffix)
#define API(name) JOIN(name, SUFFIX)
#define SINGLE (sizeof(NUMBER) == sizeof(float))

static int faults;

// The entry under wide log-factors. The two largest terms cancel first, which loses nothing.
static double rescaled(double log, matscale_wide_log row, matscale_wide_log col) {
  double a = log, b = row.offset, c = col.offset;
  double sum = fabs(a) <= fmin(fabs(b), fabs(c)) ? (b + c) + a : fabs(b) <= fabs(c) ? (a + c) + b : (a + b) + c;
  return exp(sum + (row.remainder + col.remainder));
}

// Solves 2x2 logits in each layout, and expects this first entry, which fixes the others.
static void expect(const char *name, const API(method) *method, const NUMBER logs[4],
                   const NUMBER rows[2], const NUMBER cols[2], double first) {
  static const int32_t starts[] = {0, 2, 4}, indices[] = {0, 1, 0, 1};
  const uint32_t layouts[] = {MATSCALE_ROW_MAJOR, MATSCALE_COL_MAJOR, MATSCALE_CSR, MATSCALE_CSC};
  const double expected[] = {first, rows[0] - first, cols[0] - first, rows[1] - cols[0] + first};
  size_t bytes = API(workspace_bytes)(method, 2, 2);
  void *workspace = bytes ? malloc(bytes) : NULL;
  for (int layout = 0; layout < 4; layout++) {
    const int place[] = {0, 1 + layout % 2, 2 - layout % 2, 3};
    NUMBER values[4], scaled[4] = {0};
    for (int k = 0; k < 4; k++) values[place[k]] = logs[k];
    API(problem) problem = {
        .size = sizeof problem, .rows = 2, .cols = 2, .layout = layouts[layout], .log_valued = 1,
        .values = values, .values_len = 4,
        .row_targets = rows, .row_targets_len = 2, .col_targets = cols, .col_targets_len = 2};
    if (layout >= 2) {
      problem.starts = starts, problem.starts_len = 3;
      problem.indices = indices, problem.indices_len = 4;
    }
    matscale_wide_log wide[4] = {{0, 0}};
    API(result) result = {.size = sizeof result, .scaled_values = scaled, .scaled_values_len = 4,
                          .wide_log_factors = wide, .wide_log_factors_len = 4};
    int right = API(solve)(method, &problem, NULL, workspace, bytes, &result) == MATSCALE_CONVERGED;
    for (int k = 0; k < 4; k++) right &= fabs(scaled[place[k]] - expected[k]) <= (SINGLE ? 1.1e-5 : 1.1e-9) * (rows[0] + rows[1]);
    for (int k = 0; k < 4; k++) right &= fabs(rescaled(logs[k], wide[k / 2], wide[2 + k % 2]) - scaled[place[k]]) <= (SINGLE ? 1e-5 : 1e-9);
    if (!right) {
      fprintf(stderr, "%s, layout %d, on %g %g; %g %g: %g for %g (%s)\n", name, layout, logs[0], logs[1],
              logs[2], logs[3], scaled[0], first, result.message);
      faults++;
    }
  }
  free(workspace);
}

int main(void) {
  const NUMBER masks[] = {-1e9, -1e30, SINGLE ? -FLT_MAX : -DBL_MAX};
  const NUMBER ones[] = {1, 1}, more[] = {5, 4}, less[] = {2, 7};
  const API(method) *methods[] = {API(auto)(), API(ras)(), API(anderson)(), API(newton)()};
  const char *names[] = {"auto", "ras", "anderson", "newton"};
  for (int k = 0; k < 4; k++) {
    expect(names[k], methods[k], (NUMBER[]){400, 401, 403, 400}, ones, ones, 1 / (1 + exp(2)));
    for (int mask = 0; mask < 3; mask++) {
      NUMBER x = masks[mask];
      // A line that is masked throughout is a line of ones.
      expect(names[k], methods[k], (NUMBER[]){0, 1, x, x}, ones, ones, 1 / (1 + exp(0.5)));
      expect(names[k], methods[k], (NUMBER[]){0, x, 1, x}, ones, ones, 1 / (1 + exp(0.5)));
      // A mask that need not be crossed is not; the full solver crosses one that must be.
      expect(names[k], methods[k], (NUMBER[]){0, x, 1, 2}, less, more, 2);
      if (k == 0) expect(names[k], methods[k], (NUMBER[]){0, x, x, 0}, more, less, 2);
    }
  }
  return faults != 0;
}
