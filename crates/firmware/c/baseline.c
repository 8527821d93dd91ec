// RAS as one would write it in C, for count.py to set beside the library. It prints the ticks of a
// few passes and of more, on a dense and then on a sparse matrix; see probes/count.rs.

#include "board.h"

enum { DENSE = 16, SPARSE = 32, PER_ROW = 4, FEW = 2, MORE = 6 };

static float values[DENSE * DENSE], targets[SPARSE], u[SPARSE], v[SPARSE], sums[SPARSE];
static uint16_t starts[SPARSE + 1], cols[SPARSE * PER_ROW];

// Fits the columns, and returns the largest relative miss before that.
static float fit_columns(int n) {
  float miss = 0;
  for (int j = 0; j < n; j++) {
    float off = __builtin_fabsf(v[j] * sums[j] - targets[j]) / targets[j];
    if (off > miss) miss = off;
    v[j] = targets[j] / sums[j];
    sums[j] = 0;
  }
  return miss;
}

// Like the library, the passes learn the shape only when they run.
__attribute__((noipa)) static float dense_pass(int n) {
  for (int i = 0; i < n; i++) {
    const float *row = values + i * n;
    float total = 0;
    for (int j = 0; j < n; j++) total += row[j] * v[j];
    float factor = u[i] = targets[i] / total;
    for (int j = 0; j < n; j++) sums[j] += row[j] * factor;
  }
  return fit_columns(n);
}

__attribute__((noipa)) static float sparse_pass(int n) {
  for (int i = 0; i < n; i++) {
    float total = 0;
    for (int k = starts[i]; k < starts[i + 1]; k++) total += values[k] * v[cols[k]];
    float factor = u[i] = targets[i] / total;
    for (int k = starts[i]; k < starts[i + 1]; k++) sums[cols[k]] += values[k] * factor;
  }
  return fit_columns(n);
}

// Prints the ticks of so many passes, and returns the last miss.
static float count(float (*pass)(int), int n, int passes) {
  float miss = 1;
  for (int j = 0; j < n; j++) v[j] = 1;
  uint32_t start = board_ticks();
  for (int k = 0; k < passes && miss > 0; k++) miss = pass(n);
  board_print(board_ticks() - start);
  return miss;
}

static int gains(float (*pass)(int), int n) {
  float early = count(pass, n, FEW);
  return count(pass, n, MORE) < early && u[0] > 0;
}

int main(void) {
  static const int offsets[PER_ROW] = {0, 1, 5, 14};
  for (int k = 0; k < DENSE * DENSE; k++) values[k] = 1 + k * k * 37 % 101 % 100;
  for (int k = 0; k < SPARSE * PER_ROW; k++) {
    int row = k / PER_ROW;
    starts[row + 1] = k + 1;
    cols[k] = (row + offsets[k % PER_ROW]) % SPARSE;
    targets[row] = 2 + row % 3;
  }
  return !(gains(dense_pass, DENSE) && gains(sparse_pass, SPARSE));
}
