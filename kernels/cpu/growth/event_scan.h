#pragma once

#include <span>
#include <vector>

#include "graph/graph.h"

namespace gpudecode {

// Lists the detection events of a shot that are to be decoded, in increasing order.
class EventScanner {
 public:
  explicit EventScanner(const Graph& graph);

  // `end` is the end of the whole buffer: the scan reads past a shot where that is safe.
  std::span<const Node> scan_packed(const uint8_t* shot, const uint8_t* end, bool use_vectors);

  // Packs a shot of one byte per detector. Returns null if any byte is neither 0 nor 1.
  const uint8_t* pack(const uint8_t* shot, bool use_vectors);
  const uint8_t* packed_end() const { return row_.data() + row_.size(); }

 private:
  const Graph& graph_;
  std::vector<uint8_t> mask_;  // Padded with zeros to whole strides.
  std::vector<uint8_t> row_;   // A padded copy of the shot, where one is needed.
  std::vector<Node> events_;
};

}  // namespace gpudecode
