// A network of mass action of order 1 and 2, from the file that `Network.flat` in networks.py writes.
#pragma once
#include <algorithm>
#include <fstream>
#include <vector>

struct Network {
  // A reaction of order 1 has for `b` a last, extra species, whose count is always 1.
  struct Reaction {
    double constant;
    int a, b;
  };
  struct Term {
    int species, times;
  };

  int species;
  std::vector<int> initial;
  std::vector<Term> observed;
  std::vector<Reaction> reactions;
  // The changes of reaction r are from first_change[r] to first_change[r + 1].
  std::vector<int> first_change{0};
  std::vector<Term> changes;
  // Likewise, the reactions whose propensities read each species.
  std::vector<int> first_reader{0}, readers;

  explicit Network(const char* path) {
    std::ifstream file(path);
    int size, terms;
    file >> species >> size >> terms;
    initial.resize(species), observed.resize(terms), reactions.resize(size);
    for (int& count : initial) file >> count;
    initial.push_back(1);
    for (Term& term : observed) file >> term.species >> term.times;
    std::vector<std::vector<int>> reading(species + 1);
    for (int r = 0; r < size; r++) {
      auto& [constant, a, b] = reactions[r];
      file >> constant >> a >> b >> terms;
      for (Term term; terms-- && file >> term.species >> term.times;) changes.push_back(term);
      first_change.push_back(changes.size());
      reading[a].push_back(r);
      if (b != a) reading[b].push_back(r);
    }
    for (auto& some : reading) {
      readers.insert(readers.end(), some.begin(), some.end());
      first_reader.push_back(readers.size());
    }
  }

  double propensity(int r, const std::vector<int>& counts) const {
    auto& [constant, a, b] = reactions[r];
    return constant * counts[a] * std::max(counts[b] - (a == b), 0);
  }

  double observe(const std::vector<int>& counts) const {
    double sum = 0;
    for (Term term : observed) sum += double(counts[term.species]) * term.times;
    return sum;
  }
};
