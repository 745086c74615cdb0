// Rejection with composition-rejection, RSSA-CR (Thanh, Zunino and Priami 2017), for any network.
// Propensities are bounded over a bracket round each count, and grouped by the power of two above
// the bound. Usage: rssa_cr UNTIL RUNS SEED NETWORK
#include <cstring>

#include "common.h"
#include "network.h"

class Simulator {
 public:
  explicit Simulator(const char* path) : network(path) {
    for (int g = 0; g < GROUPS; g++) ceiling[g] = ldexp(1, g - 63), share[g] = 0.999999 / ceiling[g];
  }

  [[gnu::flatten]] double run(double until, Random& random) {
    start();
    for (double time = 0; total > 0;) {
      // The waits of all proposals up to an event need only one logarithm.
      double product = 1;
      int r;
      do {
        product *= random.uniform();
        if (product < 1e-200) {
          if ((time -= log(product) / total) > until) return network.observe(counts);
          product = 1;
        }
      } while ((r = propose(random)) < 0);
      if ((time -= log(product) / total) > until) break;
      fire(r);
    }
    return network.observe(counts);
  }

 private:
  static constexpr int GROUPS = 128;
  // A bracket reaches a tenth of the count to each side, and at least this far.
  static constexpr int LEAST_REACH = 2;

  struct Member {
    int reaction;
    // The propensity's lower bound, as a share of the group's ceiling.
    float sure;
  };
  struct Place {
    int group, position;
  };

  void start() {
    counts = low = high = network.initial;
    places.assign(network.reactions.size(), {-1, 0});
    for (int g = 0; g < GROUPS; g++) groups[g].clear(), weight[g] = 0;
    highest = 0, lowest = GROUPS - 1;
    for (int s = 0; s < network.species; s++) bracket(s);
    for (size_t r = 0; r < places.size(); r++) regroup(r);
    add_up();
  }

  // A reaction, or -1 if the proposal is rejected.
  int propose(Random& random) {
    double rest = random.uniform() * total;
    int g = highest;
    while (g > lowest && rest >= weight[g]) rest -= weight[g--];
    if (groups[g].empty()) return -1;
    uint64_t bits = random.bits();
    auto [r, sure] = groups[g][(bits >> 32) * groups[g].size() >> 32];
    double level = uint32_t(bits) * 0x1p-32;
    return level < sure || level * ceiling[g] < network.propensity(r, counts) ? r : -1;
  }

  void fire(int r) {
    bool moved = false;
    for (int i = network.first_change[r]; i < network.first_change[r + 1]; i++) {
      int s = network.changes[i].species, count = counts[s] += network.changes[i].times;
      if (count >= low[s] && count <= high[s] && count) continue;
      bracket(s);
      for (int k = network.first_reader[s]; k < network.first_reader[s + 1]; k++) regroup(network.readers[k]);
      moved = true;
    }
    if (moved) add_up();
  }

  // An empty species gets [0, 0], which takes its reactions out of the selection.
  void bracket(int s) {
    int reach = counts[s] ? std::max(LEAST_REACH, counts[s] / 10) : 0;
    low[s] = std::max(counts[s] - reach, 0);
    high[s] = counts[s] + reach;
  }

  static int group_of(double bound) {
    uint64_t bits;
    memcpy(&bits, &bound, sizeof bits);
    return bound > 0 ? std::max(int(bits >> 52) - (1023 - 64), 0) : -1;
  }

  void regroup(int r) {
    int g = group_of(network.propensity(r, high));
    Place& place = places[r];
    if (g != place.group) {
      if (place.group >= 0) {
        auto& old = groups[place.group];
        old[place.position] = old.back();
        places[old.back().reaction].position = place.position;
        old.pop_back();
        weight[place.group] -= ceiling[place.group];
      }
      if (g >= 0) {
        place.position = groups[g].size();
        groups[g].push_back({r, 0});
        weight[g] += ceiling[g];
        highest = std::max(highest, g), lowest = std::min(lowest, g);
      }
      place.group = g;
    }
    if (g >= 0) groups[g][place.position].sure = network.propensity(r, low) * share[g];
  }

  void add_up() {
    while (highest > 0 && !weight[highest]) highest--;
    double sum = 0;
    for (int g = lowest; g <= highest; g++) sum += weight[g];
    total = sum;
  }

  const Network network;
  std::vector<int> counts, low, high;
  std::vector<Member> groups[GROUPS];
  std::vector<Place> places;
  // `share` is a little under 1 / ceiling, so that a lower bound stays one as a float.
  double ceiling[GROUPS], share[GROUPS], weight[GROUPS], total;
  int highest, lowest;
};

int main(int, char** arguments) {
  Simulator simulator(arguments[4]);
  time_runs(arguments, [&](double until, Random& random) { return simulator.run(until, random); });
}
