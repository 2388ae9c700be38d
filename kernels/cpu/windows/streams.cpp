#include "windows/streams.h"

#include <array>
#include <bit>
#include <utility>

#include "growth/packing.h"

namespace gpudecode {
namespace {

// One thread's way through the windows of a shot.
class WindowWalker {
 public:
  WindowWalker(const Schedule& schedule, const Request& request)
      : schedule_(schedule),
        request_(request),
        num_observables_(schedule.shapes[0]->engine->graph().num_observables),
        flips_(num_observables_),
        gaps_db_(num_observables_) {}

  Failure::Cause walk(const StreamPiece& piece, size_t shot, const ShotStream* before,
                      ShotStream* after, const WindowResults& results,
                      const Checkpoint& checkpoint) {
    static const ShotStream kNew;
    stream_ = before ? *before : kNew;
    if (!read_events(piece, piece.shots.data + shot * piece.shots.row_bytes))
      return Failure::Cause::kNotABit;
    prediction_ = results.predictions + shot * num_observables_;
    first_event_ = 0;
    for (size_t at = 0; at < piece.num_windows; at++) {
      if (at % 64 == 63) checkpoint();
      const size_t number = piece.first_window + at, row = shot * piece.num_windows + at;
      const Window& window = schedule_.windows[number];
      double* gaps_db =
          results.gaps_db ? results.gaps_db + row * num_observables_ : gaps_db_.data();
      int64_t* rounds = results.growth_rounds ? results.growth_rounds + row : nullptr;
      if (!decode(window, number, gaps_db, rounds, checkpoint))
        return Failure::Cause::kNoCorrection;
      const double bound_db = double(request_.bound_steps) * request_.step_db;
      const bool switches =
          window.strong_shape >= 0 && std::any_of(gaps_db, gaps_db + num_observables_,
                                                  [&](double gap) { return gap <= bound_db; });
      if (switches) decode_again(window, number, checkpoint);
      if (results.switched) results.switched[row] = switches;
      std::erase_if(stream_.toggles,
                    [&](auto& toggle) { return toggle.detector < window.forgets_below; });
      first_event_ = first_event_from(window.forgets_below);
    }
    if (after) {
      stream_.events.erase(stream_.events.begin(), stream_.events.begin() + first_event_);
      *after = stream_;
    }
    return Failure::Cause::kNone;
  }

 private:
  // Returns false if a value is not a bit.
  bool read_events(const StreamPiece& piece, const uint8_t* given) {
    const size_t bytes = (piece.width + 7) / 8;
    row_.resize(bytes / 8 + 1);
    row_.back() = 0;
    auto* packed = reinterpret_cast<uint8_t*>(row_.data());
    if (piece.shots.packed) {
      std::copy_n(given, bytes, packed);
    } else if (!(request_.uses.vectors ? pack_avx2(given, piece.width, packed)
                                       : pack_portable(given, 0, piece.width, packed))) {
      return false;
    }
    row_[piece.width / 64] &= (uint64_t{1} << piece.width % 64) - 1;
    // Listing the busy words first spares a branch that is hard to predict.
    busy_.resize(row_.size() + 1);
    size_t count = 0;
    for (size_t at = 0; at < row_.size(); at++) {
      busy_[count] = at;
      count += row_[at] != 0;
    }
    std::vector<int64_t>& events = stream_.events;
    events.reserve(events.size() + 2 * count);
    for (const size_t at : std::span(busy_).first(count)) {
      uint64_t word = row_[at];
      do {
        events.push_back(piece.first_detector + 64 * at + std::countr_zero(word));
      } while (word &= word - 1);
    }
    return true;
  }

  size_t first_event_from(int64_t detector) const {
    size_t at = first_event_;
    while (at < stream_.events.size() && stream_.events[at] < detector) at++;
    return at;
  }

  // The window's events, as the toggles that `counts` picks have left them.
  template <class Counts>
  void list_events(const Engine& engine, int64_t first, Counts counts) {
    const Graph& graph = engine.graph();
    const uint8_t* mask = engine.scanned_mask().data();
    const auto is_scanned = [&](int64_t node) { return mask[node / 8] >> node % 8 & 1; };
    const int64_t *event = stream_.events.data() + first_event_from(first),
                  *end = stream_.events.data() + stream_.events.size();
    end = std::lower_bound(event, event + std::min<ptrdiff_t>(end - event, graph.num_detectors),
                           first + graph.num_detectors);
    events_.resize(end - event);
    Node* kept = events_.data();
    for (; event < end; event++) {
      *kept = Node(*event - first);
      kept += is_scanned(*kept);
    }
    events_.resize(kept - events_.data());
    const auto toggle = [&](int64_t node) {
      if (node < 0 || node >= graph.num_detectors || !is_scanned(node)) return;
      const auto place = std::ranges::find_if(events_, [&](Node other) { return other >= node; });
      if (place != events_.end() && *place == node) {
        events_.erase(place);
      } else {
        events_.insert(place, Node(node));
      }
    };
    for (const ShotStream::Toggle& one : stream_.toggles) {
      if (counts(one)) toggle(one.detector - first);
    }
    for (size_t node = 0; node < 8 * graph.flipped_detectors.size(); node++) {
      if (graph.flipped_detectors[node / 8] >> node % 8 & 1) toggle(node);
    }
  }

  // Few shapes are in use at a time, and a worker is large.
  Worker& worker_for(int64_t shape) {
    Engine& engine = *schedule_.shapes[shape]->engine;
    Borrowed& borrowed = borrowed_[shape % borrowed_.size()];
    if (borrowed.shape != shape) borrowed.loan.emplace(engine, request_);
    borrowed.shape = shape;
    return **borrowed.loan;
  }

  bool decode(const Window& window, int64_t number, double* gaps_db, int64_t* rounds,
              const Checkpoint& checkpoint) {
    const WindowShape& shape = *schedule_.shapes[window.shape];
    list_events(*shape.engine, window.first_detector, [](auto&) { return true; });
    if (request_.gap != kNoGap) request_.survey = shape.survey();
    first_correction_.clear();
    const Results results{flips_.data(),         gaps_db, nullptr,
                          &correction_,          rounds,  &first_correction_,
                          shape.in_buffer.data()};
    if (!worker_for(window.shape).decode_events(request_, events_, results, checkpoint))
      return false;
    for (const EdgeId edge : correction_) {
      const EdgeFate fate = shape.fates[edge];
      if (fate.window < 0) add_flips(shape, edge, flips_.data());  // Takes them out again.
      if (fate.later >= 0)
        stream_.toggles.push_back({window.first_detector + fate.later, number, false});
    }
    for (size_t at = 0; at < num_observables_; at++) prediction_[at] ^= flips_[at];
    if (window.strong_shape >= 0) std::ranges::copy(flips_, recent_flips(number));
    for (const EdgeId edge : first_correction_) {
      const int32_t later = shape.first_fates[edge].later;
      if (later >= 0) stream_.toggles.push_back({window.first_detector + later, number, true});
    }
    return true;
  }

  // Replaces the kept edges of this window and of a few before it. If the strong decoder finds no
  // correction, they stand.
  void decode_again(const Window& window, int64_t number, const Checkpoint& checkpoint) {
    const WindowShape& shape = *schedule_.shapes[window.strong_shape];
    const int64_t first = window.strong_first_detector,
                  since = std::max<int64_t>(0, number - schedule_.redone);
    list_events(*shape.engine, first,
                [&](auto& toggle) { return toggle.window < since && !toggle.of_first_pass; });
    if (shape.matcher) {
      correction_ = shape.matcher(events_);
    } else {
      Request plain = request_;
      plain.gap = kNoGap;
      if (shape.engine->is_cascade()) plain.survey = shape.survey();
      const Results results{flips_.data(), nullptr, nullptr, &correction_};
      if (!worker_for(window.strong_shape).decode_events(plain, events_, results, checkpoint))
        return;
    }
    std::erase_if(stream_.toggles,
                  [&](auto& toggle) { return toggle.window >= since && !toggle.of_first_pass; });
    for (int64_t undone = since; undone <= number; undone++) {
      uint8_t* recent = recent_flips(undone);
      for (size_t at = 0; at < num_observables_; at++)
        prediction_[at] ^= std::exchange(recent[at], 0);
    }
    for (const EdgeId edge : correction_) {
      const EdgeFate fate = shape.fates[edge];
      if (fate.window < 0) continue;
      add_flips(shape, edge, prediction_);
      add_flips(shape, edge, recent_flips(since + fate.window));
      if (fate.later >= 0)
        stream_.toggles.push_back({first + fate.later, since + fate.window, false});
    }
  }

  uint8_t* recent_flips(int64_t number) {
    const size_t ring = schedule_.redone + 1;
    stream_.recent_flips.resize(ring * num_observables_);
    return stream_.recent_flips.data() + number % ring * num_observables_;
  }

  static void add_flips(const WindowShape& shape, EdgeId edge, uint8_t* flips) {
    const Graph& graph = shape.engine->graph();
    for (const uint32_t observable : graph.labels[graph.edges[edge].label]) flips[observable] ^= 1;
  }

  struct Borrowed {
    int64_t shape = -1;
    std::optional<Engine::Loan> loan;
  };

  const Schedule& schedule_;
  Request request_;
  const size_t num_observables_;
  std::array<Borrowed, 16> borrowed_;
  ShotStream stream_;
  size_t first_event_ = 0;  // Those before it are forgotten.
  uint8_t* prediction_ = nullptr;
  std::vector<uint64_t> row_;
  std::vector<size_t> busy_;
  std::vector<Node> events_;
  std::vector<EdgeId> correction_, first_correction_;
  std::vector<uint8_t> flips_;
  std::vector<double> gaps_db_;
};

}  // namespace

Failure advance_streams(const Schedule& schedule, const Request& request, const StreamPiece& piece,
                        std::span<const ShotStream> before, std::span<ShotStream> after,
                        const WindowResults& results, unsigned threads,
                        const InterruptCheck& check_interrupt) {
  std::vector<std::optional<WindowWalker>> walkers(threads);
  const size_t shots_at_once = std::clamp<size_t>(300'000 / (piece.width + 1), 1, 256);
  return share_out(
      piece.shots.count, shots_at_once, threads, check_interrupt, [&](const Piece& share) {
        std::optional<WindowWalker>& walker = walkers[share.thread];
        if (!walker) walker.emplace(schedule, request);
        for (size_t shot = share.first; shot < share.last; shot++) {
          const Failure failure{
              walker->walk(piece, shot, before.empty() ? nullptr : &before[shot],
                           after.empty() ? nullptr : &after[shot], results, share.checkpoint),
              shot};
          if (failure) return failure;
        }
        return Failure{};
      });
}

}  // namespace gpudecode
