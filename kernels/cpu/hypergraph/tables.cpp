#include "hypergraph/tables.h"

namespace gpudecode::hypergraph {

void Hypergraph::add_tile(Check low, Check buffer, Check cut, Check high) {
  Fault first = tiles.empty() ? 0 : tiles.back().first_column;
  while (first < num_columns() && columns.detectors[first][0] < low) first++;
  std::vector<std::vector<Check>> checks;
  std::vector<std::vector<uint32_t>> observables;
  std::vector<std::vector<Fault>> own_rows(high - low);
  auto own = std::make_shared<Hypergraph>();
  for (Fault column = first; column < num_columns() && columns.detectors[column][0] < high;
       column++) {
    checks.emplace_back();
    if (columns.detectors[column][0] >= cut)
      own->first_cut_column = std::min(own->first_cut_column, column - first);
    for (const Check check : columns.detectors[column]) {
      if (check >= high) break;
      checks.back().push_back(check - low);
      own_rows[check - low].push_back(column - first);
    }
    observables.emplace_back(columns.observables[column].begin(),
                             columns.observables[column].end());
    own->columns.weights.push_back(columns.weights[column]);
  }
  own->schedule = schedule;
  own->columns.detectors = flattened(checks);
  own->columns.observables = flattened(observables);
  own->columns.index();
  own->rows = flattened(own_rows);
  own->first_of_buffer = buffer - low;
  tiles.push_back({low, high, first, std::move(own)});
}

}  // namespace gpudecode::hypergraph
