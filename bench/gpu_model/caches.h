// What is held where. Each cache drops the entry that was least recently used.
#pragma once

#include <cstdint>
#include <list>
#include <unordered_map>
#include <unordered_set>
#include <utility>

template <class Value>
class Cache {
 public:
  explicit Cache(int64_t bytes) : free_bytes_(bytes) {}

  // Brings the entry in if need be, with a value of zero.
  Value& use(uint64_t tag, int64_t bytes) {
    if (entries_.empty() || entries_.front().tag != tag) {
      const auto [found, is_new] = place_of_.try_emplace(tag);
      if (is_new) found->second = entries_.insert(entries_.begin(), {tag, bytes, {}});
      entries_.splice(entries_.begin(), entries_, found->second);
      for (free_bytes_ -= is_new * bytes; free_bytes_ < 0 && entries_.size() > 1;) {
        free_bytes_ += entries_.back().bytes;
        place_of_.erase(entries_.back().tag);
        entries_.pop_back();
      }
    }
    return entries_.front().value;
  }

 private:
  struct Entry {
    uint64_t tag;
    int64_t bytes;
    Value value;
  };

  int64_t free_bytes_;
  std::list<Entry> entries_;
  std::unordered_map<uint64_t, typename std::list<Entry>::iterator> place_of_;
};

// The device's L2, with DRAM behind it, as one multiprocessor sees them from launch to launch. All
// multiprocessors read the same tables, but each has its own copy of anything else.
class SecondLevel {
 public:
  // As runtime.py fills it. With no bytes, L2 always hits.
  struct Figures {
    int64_t bytes, multiprocessors, dram_latency, cycles_per_dram_kb;
  };

  explicit SecondLevel(const Figures& figures) : figures_(figures), sectors_(figures.bytes) {}

  void add_table(uint64_t address, int64_t bytes) {
    for (uint64_t at = address / 256; 256 * at < address + bytes; at++) table_pages_.insert(at);
  }

  void start_launch() { dram_free_at_ = 0; }
  int64_t drained_at() const { return dram_free_at_ / 32; }

  // Returns the cycles beyond those of a hit. A store is written back, but nothing waits for that.
  int64_t access(uint64_t address, int64_t now, bool is_store) {
    if (!figures_.bytes) return 0;
    const bool is_table = table_pages_.contains(address / 256);
    bool& is_held = sectors_.use(address / 32, 32 * (is_table ? 1 : figures_.multiprocessors));
    if (std::exchange(is_held, true)) return 0;
    if (is_table && seen_.insert(address / 32).second) return 0;  // An earlier chunk read it.
    dram_free_at_ = std::max(dram_free_at_, 32 * now) + figures_.cycles_per_dram_kb;
    return is_store ? 0 : drained_at() - now + figures_.dram_latency;
  }

 private:
  const Figures figures_;
  Cache<bool> sectors_;
  std::unordered_set<uint64_t> table_pages_, seen_;
  int64_t dram_free_at_ = 0;  // In 32nds of a cycle, since a KB has 32 sectors.
};
