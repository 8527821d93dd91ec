// Tests the interface as a C program sees it. Compile with -DNUMBER=float -DSUFFIX=f32, or for f64.
// Every array is on the heap at its exact size, so that valgrind sees a stray access.

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "matscale.h"

#define JOIN_(name, suffix) matscale_##name##_##suffix
#define JOIN(name, suffix) JOIN_(name, suffix)
#define API(name) JOIN(name, SUFFIX)
#define COUNT(array) (sizeof(array) / sizeof *(array))
#define CHECK(fact) ((fact) ? (void)0 : fail(__func__, __LINE__, #fact))
// Spoils a good call with `change`, and expects `status`.
#define REFUSED(status, change) (reset(), (change), CHECK(solve() == (status)))

enum { ROWS = 2, COLS = 3, STORED = 5 };
static const NUMBER BY_ROWS[] = {4, 3, 0, 2, 5, 5}, BY_COLS[] = {4, 2, 3, 5, 0, 5};
static const NUMBER CSR[] = {4, 3, 2, 5, 5}, CSC[] = {4, 2, 3, 5, 5};
static const NUMBER ROW_TARGETS[] = {10, 14}, COL_TARGETS[] = {7, 9, 8};

static const API(method) *method;
static API(problem) problem;
static API(options) options;
static API(result) result;
static unsigned char *workspace;
static size_t workspace_bytes;
static void *owned[32];
static size_t owned_count;

static void fail(const char *test, int line, const char *fact) {
  fprintf(stderr, "%s, line %d: %s (%s)\n", test, line, fact, result.message);
  exit(1);
}

// Memory until the next reset: a copy of `content`, or uninitialised.
static void *hold(const void *content, size_t bytes) {
  void *memory = owned[owned_count++] = malloc(bytes);
  return content ? memcpy(memory, content, bytes) : memory;
}
#define HOLD(array) hold(array, sizeof(array))

static void release(void) {
  while (owned_count) free(owned[--owned_count]);
}

static void use(const API(method) *chosen) {
  method = chosen;
  workspace_bytes = API(workspace_bytes)(method, COLS, COLS);
  workspace = workspace_bytes ? hold(NULL, workspace_bytes) : NULL;
}

static void reset(void) {
  release();
  problem = (API(problem)){
      .size = sizeof problem, .rows = ROWS, .cols = COLS,
      .values = HOLD(BY_ROWS), .values_len = ROWS * COLS,
      .row_targets = HOLD(ROW_TARGETS), .row_targets_len = ROWS,
      .col_targets = HOLD(COL_TARGETS), .col_targets_len = COLS};
  options = (API(options)){.size = sizeof options};
  result = (API(result)){
      .size = sizeof result,
      .log_row_factors = hold(NULL, sizeof ROW_TARGETS), .log_row_factors_len = ROWS,
      .log_col_factors = hold(NULL, sizeof COL_TARGETS), .log_col_factors_len = COLS,
      .scaled_values = hold(NULL, sizeof BY_ROWS), .scaled_values_len = ROWS * COLS};
  use(API(ras)());
}

static void sparse(uint32_t layout, const NUMBER *values, size_t index_bytes, void *starts, void *indices) {
  problem.layout = layout;
  problem.values = hold(values, sizeof CSR);
  problem.values_len = problem.indices_len = result.scaled_values_len = STORED;
  problem.index_bytes = index_bytes;
  problem.starts = starts;
  problem.starts_len = 1 + (layout == MATSCALE_CSR ? ROWS : COLS);
  problem.indices = indices;
}

static void csr(void) {
  const int32_t starts[] = {0, 2, 5}, indices[] = {0, 1, 0, 1, 2};
  sparse(MATSCALE_CSR, CSR, 0, HOLD(starts), HOLD(indices));
}

static int32_t solve(void) {
  return API(solve)(method, &problem, &options, workspace, workspace_bytes, &result);
}

// Recomputes the sums from the log-factors, and compares the first scaled value.
static void check_sums(void) {
  double tolerance = sizeof(NUMBER) == sizeof(float) ? 1e-5 : 1e-9;
  double rows[ROWS] = {0}, cols[COLS] = {0};
  for (int k = 0; k < ROWS * COLS; k++) {
    double log_factor = (double)result.log_row_factors[k / COLS] + result.log_col_factors[k % COLS];
    double scaled = BY_ROWS[k] * exp(log_factor);
    rows[k / COLS] += scaled;
    cols[k % COLS] += scaled;
    if (k == 0) CHECK(fabs(result.scaled_values[0] / scaled - 1) <= tolerance);
  }
  for (int i = 0; i < ROWS; i++) CHECK(fabs(rows[i] / ROW_TARGETS[i] - 1) <= tolerance);
  for (int j = 0; j < COLS; j++) CHECK(fabs(cols[j] / COL_TARGETS[j] - 1) <= tolerance);
  // The last column has one entry, which is stored last in every layout.
  CHECK(fabs(result.scaled_values[result.scaled_values_len - 1] / 8 - 1) <= 2 * tolerance);
  CHECK(result.error <= tolerance && result.passes > 0);
}

static void every_method_solves_every_layout(void) {
  const API(method) *methods[] = {API(ras)(), API(anderson)(), API(newton)(), API(scaling0)(),
                                  API(scaling1)(), API(scaling2)(), API(scaling3)(), API(auto)()};
  const uint16_t row_starts[] = {0, 2, 5}, col_indices[] = {0, 1, 0, 1, 2};
  const int64_t col_starts[] = {0, 2, 4, 5}, row_indices[] = {0, 1, 0, 1, 1};
  NUMBER logs[ROWS * COLS];
  for (int k = 0; k < ROWS * COLS; k++) logs[k] = log(BY_ROWS[k]);
  for (size_t m = 0; m < COUNT(methods); m++) {
    for (int storage = 0; storage < 6; storage++) {
      reset();
      use(methods[m]);
      if (storage == 1) problem.layout = MATSCALE_COL_MAJOR, problem.values = HOLD(BY_COLS);
      if (storage == 2) problem.log_valued = 1, problem.values = HOLD(logs);
      if (storage == 3) csr();
      if (storage == 4) sparse(MATSCALE_CSR, CSR, 2, HOLD(row_starts), HOLD(col_indices));
      if (storage == 5) sparse(MATSCALE_CSC, CSC, 8, HOLD(col_starts), HOLD(row_indices));
      CHECK(solve() == MATSCALE_CONVERGED);
      check_sums();
    }
  }
}

static void a_solve_resumes_and_warm_starts(void) {
  reset();
  CHECK(solve() == MATSCALE_CONVERGED);
  size_t whole = result.passes;
  options.max_passes = 1;
  for (size_t pass = 1; pass <= whole; pass++) {
    CHECK(solve() == (pass < whole ? MATSCALE_PASS_LIMIT : MATSCALE_CONVERGED));
    options.start = MATSCALE_START_RESUME;
  }
  check_sums();
  options.max_passes = 2;
  options.start = MATSCALE_START_WARM;
  CHECK(whole > 2 && solve() == MATSCALE_CONVERGED);
  options.start = MATSCALE_START_GIVEN;
  use(API(anderson)());
  CHECK(solve() == MATSCALE_CONVERGED);

  // A session is not taken up by another method, nor at another address.
  options.start = MATSCALE_START_RESUME;
  unsigned char *home = workspace;
  workspace = hold(home, workspace_bytes);
  CHECK(solve() == MATSCALE_BAD_OPTION);
  workspace = home;
  method = API(ras)();
  CHECK(solve() == MATSCALE_BAD_OPTION);
  memset(workspace, 0, workspace_bytes);
  options.start = MATSCALE_START_WARM;
  options.max_passes = 0;
  CHECK(solve() == MATSCALE_CONVERGED && result.passes == whole);
}

static void the_stated_workspace_is_enough_at_any_alignment(void) {
  size_t needed = API(workspace_bytes)(API(ras)(), ROWS, COLS);
  CHECK(needed <= MATSCALE_WORKSPACE_BYTES(RAS, NUMBER, ROWS, COLS));
  REFUSED(MATSCALE_SHORT_WORKSPACE, workspace_bytes = needed - 1);
  CHECK(result.needed == needed);
  for (size_t offset = 0; offset < 8; offset++) {
    workspace = (unsigned char *)hold(NULL, needed + offset) + offset;
    workspace_bytes = needed;
    CHECK(API(solve)(method, &problem, NULL, workspace, needed, NULL) == MATSCALE_CONVERGED);
  }
  CHECK(API(workspace_bytes)(NULL, 1, 1) == SIZE_MAX);
  CHECK(API(workspace_bytes)(method, SIZE_MAX / 2, 2) == SIZE_MAX);
}

static void bad_pointers_and_lengths_are_refused(void) {
  REFUSED(MATSCALE_NULL_POINTER, method = NULL);
  REFUSED(MATSCALE_NULL_POINTER, workspace = NULL);
  REFUSED(MATSCALE_NULL_POINTER, problem.values = NULL);
  CHECK(strstr(result.message, "values"));
  REFUSED(MATSCALE_NULL_POINTER, problem.row_targets = NULL);
  REFUSED(MATSCALE_NULL_POINTER, problem.col_targets = NULL);
  REFUSED(MATSCALE_NULL_POINTER, result.scaled_values = NULL);
  REFUSED(MATSCALE_NULL_POINTER, (csr(), problem.starts = NULL));
  REFUSED(MATSCALE_NULL_POINTER, (csr(), problem.indices = NULL));
  CHECK(API(solve)(method, NULL, NULL, workspace, workspace_bytes, NULL) == MATSCALE_NULL_POINTER);
  REFUSED(MATSCALE_BAD_POINTER, (csr(), problem.starts = (const char *)problem.starts + 1));
  REFUSED(MATSCALE_BAD_POINTER, result.scaled_values = (NUMBER *)problem.values);
  REFUSED(MATSCALE_BAD_POINTER, result.log_row_factors = (NUMBER *)(workspace + 64));
  REFUSED(MATSCALE_WRONG_LENGTH, problem.values_len = result.scaled_values_len = 5);
  CHECK(result.needed == ROWS * COLS);
  REFUSED(MATSCALE_WRONG_LENGTH, problem.values_len = SIZE_MAX);
  REFUSED(MATSCALE_WRONG_LENGTH, problem.row_targets_len = 1);
  REFUSED(MATSCALE_WRONG_LENGTH, result.log_col_factors_len = 2);
  REFUSED(MATSCALE_WRONG_LENGTH, (csr(), problem.starts_len = 2));
  REFUSED(MATSCALE_WRONG_LENGTH, (csr(), problem.indices_len = 4));
}

static void bad_values_are_refused_with_their_place(void) {
  REFUSED(MATSCALE_BAD_ENTRY, ((NUMBER *)problem.values)[5] = NAN);
  CHECK(result.row == 1 && result.col == 2 && strstr(result.message, "row 1, column 2"));
  REFUSED(MATSCALE_BAD_TARGET, ((NUMBER *)problem.col_targets)[1] = -1);
  CHECK(result.row == SIZE_MAX && result.col == 1);
  REFUSED(MATSCALE_INFEASIBLE, ((NUMBER *)problem.values)[5] = 0);
  CHECK(result.col == 2);
  REFUSED(MATSCALE_UNEQUAL_TOTALS, ((NUMBER *)problem.row_targets)[0] = 11);
  REFUSED(MATSCALE_BAD_INDEX, (csr(), ((int32_t *)problem.indices)[1] = -1));
  REFUSED(MATSCALE_BAD_INDEX, (csr(), ((int32_t *)problem.starts)[1] = 6));
  REFUSED(MATSCALE_BAD_OPTION, (csr(), problem.index_bytes = 3));
  REFUSED(MATSCALE_BAD_OPTION, problem.layout = 4);
  REFUSED(MATSCALE_BAD_OPTION, options.norm = 3);
  REFUSED(MATSCALE_BAD_OPTION, options.tolerance = -1);
  REFUSED(MATSCALE_BAD_OPTION, (use(API(scaling0)()), options.diameter = NAN));
  REFUSED(MATSCALE_BAD_OPTION, (use(API(auto)()), options.start = MATSCALE_START_RESUME));
  REFUSED(MATSCALE_STALLED, options.tolerance = 1e-30);
}

static void the_full_solver_proves_that_no_scaling_exists(void) {
  const NUMBER row_targets[] = {20, 4};
  REFUSED(MATSCALE_INFEASIBLE, (use(API(auto)()), problem.row_targets = HOLD(row_targets)));
}

static void a_struct_from_a_later_header_works_until_it_sets_a_new_field(void) {
  REFUSED(MATSCALE_BAD_SIZE, problem.size = 0);
  REFUSED(MATSCALE_BAD_SIZE, options.size--);
  REFUSED(MATSCALE_BAD_SIZE, result.size = sizeof(size_t));
  reset();
  struct { API(options) known; size_t added; } later = {{.size = sizeof later}, 0};
  CHECK(API(solve)(method, &problem, &later.known, workspace, workspace_bytes, NULL) == MATSCALE_CONVERGED);
  later.added = 1;
  CHECK(API(solve)(method, &problem, &later.known, workspace, workspace_bytes, NULL) == MATSCALE_BAD_SIZE);
}

static void every_status_has_its_own_message(void) {
  for (int32_t status = MATSCALE_OUT_OF_MEMORY; status <= MATSCALE_CANCELLED; status++) {
    for (int32_t other = status + 1; other <= MATSCALE_CANCELLED + 1; other++) {
      CHECK(strcmp(matscale_status_message(status), matscale_status_message(other)));
    }
  }
  CHECK(strchr(matscale_version(), '.'));
}

int main(void) {
  every_method_solves_every_layout();
  a_solve_resumes_and_warm_starts();
  the_stated_workspace_is_enough_at_any_alignment();
  bad_pointers_and_lengths_are_refused();
  bad_values_are_refused_with_their_place();
  the_full_solver_proves_that_no_scaling_exists();
  a_struct_from_a_later_header_works_until_it_sets_a_new_field();
  every_status_has_its_own_message();
  release();
  return 0;
}
