// What the baselines share: random numbers, and timing the runs.
#pragma once
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <vector>

// xoshiro256++, seeded by SplitMix64 (Blackman and Vigna).
class Random {
 public:
  explicit Random(uint64_t seed) {
    for (uint64_t& word : s) {
      uint64_t x = seed += 0x9e3779b97f4a7c15;
      x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
      x = (x ^ x >> 27) * 0x94d049bb133111eb;
      word = x ^ x >> 31;
    }
  }

  uint64_t bits() {
    uint64_t result = rotate(s[0] + s[3], 23) + s[0], t = s[1] << 17;
    s[2] ^= s[0];
    s[3] ^= s[1];
    s[1] ^= s[2];
    s[0] ^= s[3];
    s[2] ^= t;
    s[3] = rotate(s[3], 45);
    return result;
  }

  // Above 0, so that its logarithm is finite.
  double uniform() { return (int64_t(bits() >> 11) + 0.5) * 0x1p-53; }

  uint32_t below(uint32_t n) { return (unsigned __int128)bits() * n >> 64; }

 private:
  static uint64_t rotate(uint64_t x, int k) { return x << k | x >> (64 - k); }

  uint64_t s[4];
};

// Every baseline's arguments start with UNTIL RUNS SEED. `run` takes the end time and the random
// numbers, and gives what is observed at the end. Prints JSON, with the CPU seconds of all runs.
template <class Run>
void time_runs(char** arguments, Run run) {
  double until = atof(arguments[1]), sum = 0, squares = 0;
  int runs = atoi(arguments[2]);
  Random random(atoi(arguments[3]));
  clock_t began = clock();
  for (int i = 0; i < runs; i++) {
    double value = run(until, random);
    sum += value;
    squares += value * value;
  }
  double seconds = double(clock() - began) / CLOCKS_PER_SEC;
  double sd = runs > 1 ? sqrt(fmax(0, squares - sum * sum / runs) / (runs - 1)) : 0;
  printf("{\"cpu\": %.6f, \"runs\": %d, \"mean\": %.10g, \"sd\": %.6g}\n", seconds, runs, sum / runs, sd);
}
