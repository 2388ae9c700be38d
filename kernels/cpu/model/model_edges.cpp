#include "model/model_edges.h"

#include "model/error_parts.h"

namespace gpudecode {

ModelEdges merge_edges(const std::vector<Instruction>& model) {
  PartReader reader;
  EdgeTable table;
  for_each_error(model, 0, [&](const Instruction& error, uint64_t shift) {
    for (const EdgeKey& key : reader.edges_of(error, shift)) table.add(key, error.probability);
  });
  return {std::move(table.keys), std::move(table.probability), std::move(reader.labels.observables),
          std::move(reader.first_hyperedge)};
}

}  // namespace gpudecode
