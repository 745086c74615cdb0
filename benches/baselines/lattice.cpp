// Written for models/lattice.plm alone: a list of animals, each of which proposes events at one
// common rate. Observes the prey. Usage: lattice UNTIL RUNS SEED WIDTH HOP, for a width up to 256.
#include <algorithm>

#include "common.h"

struct Animal {
  uint8_t x, y, is_predator;
};

int main(int, char** arguments) {
  const int width = atoi(arguments[4]), each = 10;
  const double hop = atof(arguments[5]), eat = 0.1;

  time_runs(arguments, [&](double until, Random& random) {
    std::vector<Animal> animals;
    std::vector<int> predators(width * width, each);
    for (int x = 0; x < width; x++)
      for (int y = 0; y < width; y++)
        for (int i = 0; i < 2 * each; i++) animals.push_back({uint8_t(x), uint8_t(y), uint8_t(i & 1)});
    // The most predators that a site has had, which bounds the rate of being eaten.
    int most = each, prey = each * width * width;
    for (double time = 0; !animals.empty();) {
      double bound = 4 * hop + 1 + eat * most;
      if ((time -= log(random.uniform()) / (bound * animals.size())) > until) break;
      Animal& animal = animals[random.below(animals.size())];
      double level = random.uniform() * bound;
      int site = animal.x * width + animal.y;
      if (level < 4 * hop) {
        int way = level / hop, x = animal.x + (way == 0) - (way == 1), y = animal.y + (way == 2) - (way == 3);
        if (unsigned(x) >= unsigned(width) || unsigned(y) >= unsigned(width)) continue;
        animal.x = x, animal.y = y;
        predators[site] -= animal.is_predator;
        most = std::max(most, predators[x * width + y] += animal.is_predator);
      } else if (level < 4 * hop + 1 && animal.is_predator) {
        predators[site]--;
        animal = animals.back();
        animals.pop_back();
      } else if (level < 4 * hop + 1) {
        animals.push_back(Animal(animal));
        prey++;
      } else if (!animal.is_predator && level < 4 * hop + 1 + eat * predators[site]) {
        animal.is_predator = 1;
        most = std::max(most, ++predators[site]);
        prey--;
      }
    }
    return prey;
  });
}
