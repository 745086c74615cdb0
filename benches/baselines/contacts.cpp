// Written for SIS on a contact graph alone: the optimised Gillespie algorithm with phantom events
// (Cota and Ferreira 2017). Infected nodes are grouped by degree, so picking one by its degree takes
// constant time. Observes the infected. Usage: contacts UNTIL RUNS SEED EDGES.csv LAMBDA
#include <algorithm>

#include "common.h"

// The neighbours of node i are from first[i] to first[i + 1].
struct Graph {
  std::vector<int> first{0}, neighbours;

  explicit Graph(const char* path) {
    FILE* file = fopen(path, "r");
    if (!file || fscanf(file, "from,to")) exit(1);
    std::vector<std::vector<int>> lists;
    for (int a, b; fscanf(file, "%d,%d", &a, &b) == 2;) {
      lists.resize(std::max<size_t>(lists.size(), std::max(a, b) + 1));
      lists[a].push_back(b), lists[b].push_back(a);
    }
    fclose(file);
    for (auto& list : lists) {
      neighbours.insert(neighbours.end(), list.begin(), list.end());
      first.push_back(neighbours.size());
    }
  }
};

struct Case {
  int node, first, degree;
};

int main(int, char** arguments) {
  const Graph graph(arguments[4]);
  const double lambda = atof(arguments[5]);
  const int nodes = graph.first.size() - 1;
  // Group g has degrees up to 2 << g. Its bound is on the rate of recovery and all contacts.
  constexpr int GROUPS = 20;
  double bound[GROUPS];
  for (int g = 0; g < GROUPS; g++) bound[g] = 1 + lambda * (2 << g);

  time_runs(arguments, [&](double until, Random& random) {
    std::vector<Case> groups[GROUPS];
    std::vector<char> is_infected(nodes);
    double total = 0;
    int infected = 0;
    auto infect = [&](int node) {
      int degree = graph.first[node + 1] - graph.first[node], g = degree <= 2 ? 0 : 31 - __builtin_clz(degree - 1);
      groups[g].push_back({node, graph.first[node], degree});
      is_infected[node] = true, infected++, total += bound[g];
    };
    for (int node = 0; node < nodes; node += 10) infect(node);
    for (double time = 0; infected && (time -= log(random.uniform()) / total) <= until;) {
      double rest = random.uniform() * total;
      int g = 0;
      for (double weight; g < GROUPS - 1 && rest >= (weight = bound[g] * groups[g].size()); g++) rest -= weight;
      if (groups[g].empty()) continue;
      Case& picked = groups[g][random.below(groups[g].size())];
      double level = random.uniform() * bound[g] - 1;
      if (level < 0) {
        is_infected[picked.node] = false, infected--, total -= bound[g];
        picked = groups[g].back();
        groups[g].pop_back();
      } else if (int edge = level / lambda; edge < picked.degree) {
        int other = graph.neighbours[picked.first + edge];
        if (!is_infected[other]) infect(other);
      }
    }
    return infected;
  });
}
