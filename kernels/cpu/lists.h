#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace gpudecode {

template <class Item>
struct Lists {
  std::vector<uint32_t> starts;
  std::vector<Item> items;

  size_t size() const { return starts.size() - 1; }
  std::span<const Item> operator[](size_t at) const {
    return {items.data() + starts[at], items.data() + starts[at + 1]};
  }
};

template <class Item>
Lists<Item> flattened(const std::vector<std::vector<Item>>& rows) {
  Lists<Item> lists{{0}, {}};
  for (const std::vector<Item>& row : rows) {
    lists.items.insert(lists.items.end(), row.begin(), row.end());
    lists.starts.push_back(uint32_t(lists.items.size()));
  }
  return lists;
}

}  // namespace gpudecode
