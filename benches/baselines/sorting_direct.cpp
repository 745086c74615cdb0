// The sorting direct method (McCollum and others 2006), for any network. A reaction that fires
// moves one place up the linear search. Usage: sorting_direct UNTIL RUNS SEED NETWORK
#include <numeric>

#include "common.h"
#include "network.h"

int main(int, char** arguments) {
  const Network network(arguments[4]);
  const int size = network.reactions.size();
  // The reaction at each place of the search, and the inverse. Runs hand the order on.
  std::vector<int> order(size);
  std::iota(order.begin(), order.end(), 0);
  std::vector<int> places = order;
  std::vector<double> propensities(size);

  time_runs(arguments, [&](double until, Random& random) {
    std::vector<int> counts = network.initial;
    double total = 0;
    for (int r = 0; r < size; r++) total += propensities[places[r]] = network.propensity(r, counts);
    for (double time = 0; total > 1e-9 && (time -= log(random.uniform()) / total) <= until;) {
      double rest = random.uniform() * total;
      int at = 0;
      while (at < size && (rest -= propensities[at]) >= 0) at++;
      if (at == size) {
        // The running total has drifted.
        total = std::accumulate(propensities.begin(), propensities.end(), 0.0);
        continue;
      }
      int r = order[at], first = network.first_change[r], end = network.first_change[r + 1];
      if (at) {
        std::swap(order[at], order[at - 1]);
        std::swap(propensities[at], propensities[at - 1]);
        places[order[at]] = at, places[r] = at - 1;
      }
      for (int i = first; i < end; i++) counts[network.changes[i].species] += network.changes[i].times;
      for (int i = first; i < end; i++) {
        int s = network.changes[i].species;
        for (int k = network.first_reader[s]; k < network.first_reader[s + 1]; k++) {
          int reader = network.readers[k];
          double now = network.propensity(reader, counts), &kept = propensities[places[reader]];
          total += now - kept;
          kept = now;
        }
      }
    }
    return network.observe(counts);
  });
}
