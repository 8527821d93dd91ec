// Tests the limits of the full solver: its observer, its time, the range of a float, and memory that
// cannot be had.

#define _XOPEN_SOURCE 700

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

#include "matscale.h"

#define CHECK(fact) ((fact) ? (void)0 : fail(__LINE__, #fact))

enum { SIDE = 40, CELLS = SIDE * SIDE, WIDE = 1 << 24 };

static matscale_result_f64 result;

static void fail(int line, const char *fact) {
  fprintf(stderr, "line %d: %s (%s)\n", line, fact, result.message);
  exit(1);
}

static int stop_after_three_passes(void *context, size_t passes, double error) {
  *(size_t *)context = passes;
  CHECK(!isnan(error));
  return passes >= 3;
}

// Solves a long band, which takes many passes, and returns the largest miss of a column's sum.
static double solve_band(const matscale_control *control, int32_t status) {
  static double values[CELLS], scaled[CELLS], ones[SIDE];
  for (int k = 0; k < CELLS; k++) {
    int offset = k % SIDE - k / SIDE;
    values[k] = abs(offset) > 1 ? 0 : 1 + 0.5 * offset;
    scaled[k] = -1;
    ones[k % SIDE] = 1;
  }
  matscale_problem_f64 problem = {
      .size = sizeof problem, .rows = SIDE, .cols = SIDE, .values = values, .values_len = CELLS,
      .row_targets = ones, .row_targets_len = SIDE, .col_targets = ones, .col_targets_len = SIDE};
  result = (matscale_result_f64){.size = sizeof result, .scaled_values = scaled, .scaled_values_len = CELLS};
  CHECK(matscale_solve_controlled_f64(&problem, NULL, control, &result) == status);
  if (scaled[0] == -1) return INFINITY;
  double miss = 0;
  for (int col = 0; col < SIDE; col++) {
    double sum = 0;
    for (int row = 0; row < SIDE; row++) sum += scaled[row * SIDE + col];
    miss = fmax(miss, fabs(sum - 1));
  }
  return miss;
}

// The arrays hold an answer with the stated error, or are untouched if that is infinite.
static void check_stopped(const matscale_control *control, int32_t status) {
  double miss = solve_band(control, status);
  CHECK(isinf(miss) ? isinf(result.max_error) : fabs(miss - result.max_error) <= 1e-9);
}

static void an_observer_or_a_time_limit_ends_the_solve(void) {
  CHECK(solve_band(NULL, MATSCALE_CONVERGED) <= 1e-9 && result.passes > 20);
  size_t seen = 0;
  matscale_control control = {.size = sizeof control, .observer = stop_after_three_passes, .context = &seen};
  check_stopped(&control, MATSCALE_CANCELLED);
  CHECK(seen == 3 && result.passes <= 5);
  control = (matscale_control){.size = sizeof control, .time_limit = 1e-9};
  check_stopped(&control, MATSCALE_TIME_LIMIT);
  CHECK(result.passes <= 3);
  control.time_limit = INFINITY;
  CHECK(solve_band(&control, MATSCALE_CONVERGED) <= 1e-9);
  control.time_limit = NAN;
  CHECK(isinf(solve_band(&control, MATSCALE_BAD_OPTION)));
}

// Two entries in very many columns, with room for the targets and for little else.
static void memory_that_cannot_be_had_is_a_status(void) {
  const uint32_t starts[] = {0, 1, 2}, indices[] = {0, 1};
  const double ones[] = {1, 1};
  double *cols = calloc(WIDE, sizeof(double));
  CHECK(cols != NULL);
  cols[0] = cols[1] = 1;
  matscale_problem_f64 problem = {
      .size = sizeof problem, .layout = MATSCALE_CSR, .rows = 2, .cols = WIDE,
      .values = ones, .values_len = 2, .starts = starts, .starts_len = 3, .indices = indices, .indices_len = 2,
      .row_targets = ones, .row_targets_len = 2, .col_targets = cols, .col_targets_len = WIDE};
  for (rlim_t copies = 2; copies <= 4; copies++) {
    struct rlimit limit;
    CHECK(getrlimit(RLIMIT_AS, &limit) == 0);
    limit.rlim_cur = copies * WIDE * sizeof(double);
    CHECK(setrlimit(RLIMIT_AS, &limit) == 0);
    result = (matscale_result_f64){.size = sizeof result};
    CHECK(matscale_solve_f64(matscale_auto_f64(), &problem, NULL, NULL, 0, &result) == MATSCALE_OUT_OF_MEMORY);
    CHECK(result.needed >= WIDE && strstr(result.message, " MB"));
  }
}

// Single-precision logits, with a soft target of 1 for each column.
static int32_t solve_soft(const float *logits, size_t rows, size_t cols, const matscale_margin_f32 *row_margins,
                          float strength, matscale_result_f32 *found) {
  const matscale_margin_f32 col_margins[] = {{1, 1, strength}, {1, 1, strength}};
  matscale_problem_f32 problem = {
      .size = sizeof problem, .rows = rows, .cols = cols, .values = logits, .values_len = rows * cols, .log_valued = 1,
      .row_margins = row_margins, .row_margins_len = rows, .col_margins = col_margins, .col_margins_len = cols};
  *found = (matscale_result_f32){.size = sizeof *found};
  return matscale_solve_f32(matscale_auto_f32(), &problem, NULL, NULL, 0, found);
}

static void an_answer_beyond_a_float_and_an_empty_row_are_named(void) {
  matscale_result_f32 found;
  const float large[] = {90, 0, 0, 100}, masked[] = {-INFINITY, -100, 0};
  const matscale_margin_f32 soft[] = {{1, 1, 0.05f}, {1, 1, 0.05f}};
  const matscale_margin_f32 exact[] = {{1, 1, INFINITY}, {1, 1, INFINITY}, {0, 0, INFINITY}};
  CHECK(solve_soft(large, 2, 2, soft, 0.05f, &found) == MATSCALE_OVERFLOW && found.row == 1 && found.col == 1);
  CHECK(solve_soft(masked, 3, 1, exact, 1, &found) == MATSCALE_INFEASIBLE && strstr(found.message, "row 0"));
}

int main(void) {
  an_answer_beyond_a_float_and_an_empty_row_are_named();
  an_observer_or_a_time_limit_ends_the_solve();
  memory_that_cannot_be_had_is_a_status();
  return 0;
}
