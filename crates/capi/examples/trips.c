// Fits a table of trips to new totals, a few passes at a time, with no heap. Valid as C and as C++.

#include <stdio.h>
#include <string.h>

#include "matscale.h"

enum { ROWS = 2, COLS = 3 };

int main(void) {
  static const double trips[ROWS * COLS] = {40, 30, 10, 20, 50, 50};
  static const double row_targets[ROWS] = {100, 140};
  static const double col_targets[COLS] = {70, 90, 80};
  static unsigned char workspace[MATSCALE_WORKSPACE_BYTES(ANDERSON, double, ROWS, COLS)];
  double scaled[ROWS * COLS];

  matscale_problem_f64 problem;
  memset(&problem, 0, sizeof problem);
  problem.size = sizeof problem;
  problem.rows = problem.row_targets_len = ROWS;
  problem.cols = problem.col_targets_len = COLS;
  problem.values = trips;
  problem.values_len = ROWS * COLS;
  problem.row_targets = row_targets;
  problem.col_targets = col_targets;

  matscale_options_f64 options;
  memset(&options, 0, sizeof options);
  options.size = sizeof options;
  options.max_passes = 2;

  matscale_result_f64 result;
  memset(&result, 0, sizeof result);
  result.size = sizeof result;
  result.scaled_values = scaled;
  result.scaled_values_len = ROWS * COLS;

  int32_t status = MATSCALE_PASS_LIMIT;
  for (int tick = 0; tick < 100 && status == MATSCALE_PASS_LIMIT; tick++) {
    status = matscale_solve_f64(matscale_anderson_f64(), &problem, &options, workspace,
                                sizeof workspace, &result);
    options.start = MATSCALE_START_RESUME;
  }
  if (status != MATSCALE_CONVERGED) {
    fprintf(stderr, "%s\n", result.message);
    return 1;
  }
  for (int row = 0; row < ROWS; row++) {
    const double *line = scaled + row * COLS;
    printf("%6.2f %6.2f %6.2f\n", line[0], line[1], line[2]);
  }
  return 0;
}
