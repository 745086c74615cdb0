// Written for models/patches.plm alone: fixed binomial steps, as models in odin and dust take them.
// `midpoint` takes the rates from a deterministic half step, so that its bias falls with DT squared.
// Observes the recovered. Usage: patches UNTIL RUNS SEED DT euler|midpoint EVERY SEEDS
#include <string>

#include "common.h"

// The error of Stirling's formula for log k!.
static double stirling_error(double k) {
  static const double small[] = {.08106146679532726,  .04134069595540929, .02767792568499834, .02079067210376509,
                                 .01664469118982119,  .01387612882307075, .01189670994589177, .01041126526197209,
                                 .009255462182712733, .008330563433362871};
  if (k < 10) return small[int(k)];
  double square = (k + 1) * (k + 1);
  return (1. / 12 - (1. / 360 - 1. / 1260 / square) / square) / (k + 1);
}

// By inversion below a mean of 10, and otherwise by BTRS (Hormann 1993), in that paper's letters.
static int binomial(Random& random, int n, double p) {
  if (!n || p <= 0) return 0;
  if (p > .5) return n - binomial(random, n, 1 - p);
  double r = p / (1 - p);
  if (n * p < 10) {
    double u = random.uniform(), mass = exp(n * log1p(-p));
    int k = 0;
    while (u >= mass && k < n) u -= mass, k++, mass *= r * (n + 1 - k) / k;
    return k;
  }
  double sd = sqrt(n * p * (1 - p)), b = 1.15 + 2.53 * sd, a = -.0873 + .0248 * b + .01 * p;
  double c = n * p + .5, vr = .92 - 4.2 / b;
  for (;;) {
    double u = random.uniform() - .5, v = random.uniform(), us = .5 - fabs(u), k = floor((2 * a / us + b) * u + c);
    if (us >= .07 && v <= vr) return k;
    if (k < 0 || k > n) continue;
    double m = floor((n + 1) * p);
    v = log(v * (2.83 + 5.1 / b) * sd / (a / (us * us) + b));
    double limit = (m + .5) * log((m + 1) / (r * (n - m + 1))) + (n + 1) * log((n - m + 1) / (n - k + 1)) +
                   (k + .5) * log(r * (n - k + 1) / (k + 1)) + stirling_error(m) + stirling_error(n - m) -
                   stirling_error(k) - stirling_error(n - k);
    if (v <= limit) return k;
  }
}

int main(int, char** arguments) {
  constexpr int PATCHES = 1000;
  constexpr double PEOPLE = 1e5, BETA = .5, GAMMA = .25, COUPLING = .01;
  const double dt = atof(arguments[4]);
  const bool midpoint = std::string(arguments[5]) == "midpoint";
  const int every = atoi(arguments[6]), seeds = atoi(arguments[7]);
  const double recovery = -expm1(-GAMMA * dt), early_recovery = -expm1(-GAMMA * dt / 2);

  time_runs(arguments, [&](double until, Random& random) {
    std::vector<int> susceptible(PATCHES, PEOPLE), infected(PATCHES);
    std::vector<double> infectious(PATCHES), force(PATCHES);
    double recovered = 0;
    for (int l = 0; l < PATCHES; l += every) infected[l] = seeds, susceptible[l] -= seeds;
    auto find_force = [&] {
      for (int l = 0; l < PATCHES; l++) {
        double beside = infectious[l ? l - 1 : PATCHES - 1] + infectious[l + 1 < PATCHES ? l + 1 : 0];
        force[l] = BETA / PEOPLE * ((1 - COUPLING) * infectious[l] + COUPLING / 2 * beside);
      }
    };
    for (int steps = lround(until / dt); steps--;) {
      infectious.assign(infected.begin(), infected.end());
      find_force();
      if (midpoint) {
        for (int l = 0; l < PATCHES; l++) infectious[l] += dt / 2 * (force[l] * susceptible[l] - GAMMA * infected[l]);
        find_force();
      }
      for (int l = 0; l < PATCHES; l++) {
        int cases = force[l] > 0 ? binomial(random, susceptible[l], -expm1(-force[l] * dt)) : 0;
        int cures = binomial(random, infected[l], recovery);
        if (midpoint) cures += binomial(random, cases, early_recovery);
        susceptible[l] -= cases, infected[l] += cases - cures, recovered += cures;
      }
    }
    return recovered;
  });
}
