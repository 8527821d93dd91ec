// Firmware in C: turns the scores of three detections for three tracks into an assignment, four
// passes at a time. The last track is masked throughout, and so takes what the others leave.

#define MATSCALE_BARE_METAL
#include "matscale.h"

#include "board.h"

enum { SIZE = 3 };

static const float scores[SIZE * SIZE] = {
    403, 400, -1e30f,  //
    401, 404, -1e30f,  //
    400, 400, -1e30f,
};
static const float ones[SIZE] = {1, 1, 1};
static float shares[SIZE * SIZE];
static unsigned char workspace[MATSCALE_WORKSPACE_BYTES(RAS, float, SIZE, SIZE)];

static const matscale_problem_f32 problem = {
    .size = sizeof problem, .rows = SIZE, .cols = SIZE, .log_valued = 1,
    .values = scores, .values_len = SIZE * SIZE,
    .row_targets = ones, .row_targets_len = SIZE,
    .col_targets = ones, .col_targets_len = SIZE,
};
static matscale_options_f32 options = {.size = sizeof options, .max_passes = 4};
static matscale_result_f32 result = {
    .size = sizeof result, .scaled_values = shares, .scaled_values_len = SIZE * SIZE,
};

static int is_one(float sum) { return sum > 0.99998f && sum < 1.00002f; }

int main(void) {
  int32_t status = MATSCALE_PASS_LIMIT;
  for (int tick = 0; tick < 100 && status == MATSCALE_PASS_LIMIT; tick++) {
    status = matscale_solve_f32(matscale_ras_f32(), &problem, &options, workspace, sizeof workspace, &result);
    options.start = MATSCALE_START_RESUME;
  }
  board_write(result.message);
  board_write("\n");
  int right = status == MATSCALE_CONVERGED;
  for (int k = 0; k < SIZE; k++) {
    const float *row = shares + k * SIZE, *col = shares + k;
    right &= is_one(row[0] + row[1] + row[2]) && is_one(col[0] + col[SIZE] + col[2 * SIZE]);
    right &= row[k] > 0.5f;
  }
  return !right;
}
