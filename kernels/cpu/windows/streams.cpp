#include "windows/streams.h"

#include <array>
#include <utility>

namespace gpudecode {
namespace {

// One thread's way through the windows. It takes a group of shots through each window as one
// batch, because a small window holds too few events to pay for a call of its own.
class WindowWalker : WalkerScratch {
 public:
  WindowWalker(const Schedule& schedule, const Request& request, const StreamPiece& piece,
               const WindowResults& results, WalkerScratch& kept)
      : WalkerScratch(std::move(kept)),
        kept_(kept),
        schedule_(schedule),
        request_(request),
        piece_(piece),
        results_(results),
        width_(schedule.shapes[0]->engine->graph().num_observables),
        ring_bytes_((schedule.redone + 1) * width_) {}

  ~WindowWalker() { kept_ = std::move(static_cast<WalkerScratch&>(*this)); }

  Failure walk(const Piece& share, std::span<const ShotStream> before,
               std::span<ShotStream> after) {
    first_shot_ = share.first;
    count_ = measured_.read(piece_, first_shot_, share.last - first_shot_, before,
                            request_.uses.vectors);
    Failure failure;
    if (first_shot_ + count_ < share.last)
      failure = {Failure::Cause::kNotABit, first_shot_ + count_};
    resume(before);
    int64_t forgets_below = 0;
    for (size_t at = 0; at < piece_.num_windows && count_ > 0; at++) {
      if (at % 8 == 7) share.checkpoint();
      const size_t number = piece_.first_window + at;
      const Window& window = schedule_.windows[number];
      if (const Failure found = decode(window, share.checkpoint)) {
        // The shots before it go on, since one of those may fail later.
        count_ = found.shot;
        failure = {found.cause, first_shot_ + count_};
      }
      commit(window, number);
      report(at);
      if (window.strong_shape >= 0) switch_doubtful(window, at, share.checkpoint);
      forgets_below = window.forgets_below;
      std::erase_if(toggles_, [&](auto& toggle) { return toggle.detector < forgets_below; });
    }
    if (!after.empty() && !failure) suspend(forgets_below, after.subspan(first_shot_, count_));
    return failure;
  }

 private:
  using Toggle = ShotStream::Toggle;
  static constexpr size_t kSpareRows = 8;  // They let the scan read on past the group.

  void resume(std::span<const ShotStream> before) {
    toggles_.clear();
    recent_flips_.assign(count_ * ring_bytes_, 0);
    for (uint32_t shot = 0; shot < count_ && !before.empty(); shot++) {
      const ShotStream& stream = before[first_shot_ + shot];
      for (const Toggle& toggle : stream.toggles) toggles_.emplace_back(toggle).shot = shot;
      std::ranges::copy(stream.recent_flips, recent_flips_.data() + shot * ring_bytes_);
    }
    flips_.resize(count_ * width_);
    gaps_db_.resize(count_ * width_);
    rounds_.resize(count_);
    corrections_.resize(count_);
    first_corrections_.resize(count_);
  }

  void suspend(int64_t forgets_below, std::span<ShotStream> streams) {
    for (size_t shot = 0; shot < count_; shot++) {
      measured_.keep(shot, forgets_below, piece_.first_detector + piece_.width, streams[shot]);
      const uint8_t* recent = recent_flips_.data() + shot * ring_bytes_;
      streams[shot].toggles.clear();
      streams[shot].recent_flips.assign(recent, recent + ring_bytes_);
    }
    for (const Toggle& toggle : toggles_) streams[toggle.shot].toggles.push_back(toggle);
  }

  // The window's detectors in some of the shots, as the toggles that `counts` picks have left them.
  template <class Counts>
  Shots cut(const Graph& graph, int64_t first, size_t first_shot, size_t count, Counts counts) {
    const size_t words = graph.num_detectors / 64 + 1;
    if (rows_.size() < (count + kSpareRows) * words) rows_.resize((count + kSpareRows) * words);
    for (size_t at = 0; at < count; at++)
      measured_.copy(first_shot + at, first, {rows_.data() + at * words, words});
    for (const Toggle& toggle : toggles_) {
      const uint64_t node = toggle.detector - first, row = toggle.shot - first_shot;
      if (node < graph.num_detectors && row < count && counts(toggle))
        rows_[row * words + node / 64] ^= uint64_t{1} << node % 64;
    }
    return {reinterpret_cast<const uint8_t*>(rows_.data()), count + kSpareRows, 8 * words, true};
  }

  // Few shapes are in use at a time, and a worker is large.
  Worker& worker_for(int64_t shape) {
    GraphEngine& engine = *schedule_.shapes[shape]->engine;
    Borrowed& borrowed = borrowed_[shape % borrowed_.size()];
    if (std::exchange(borrowed.shape, shape) != shape) borrowed.loan.emplace(engine, request_);
    return **borrowed.loan;
  }

  Failure decode(const Window& window, const Checkpoint& checkpoint) {
    const WindowShape& shape = *schedule_.shapes[window.shape];
    const Shots shots =
        cut(shape.engine->graph(), window.first_detector, 0, count_, [](auto&) { return true; });
    if (request_.gap != kNoGap) request_.survey = shape.survey();
    const Results results{flips_.data(),
                          gaps_db_.data(),
                          nullptr,
                          corrections_.data(),
                          results_.growth_rounds ? rounds_.data() : nullptr,
                          first_corrections_.data(),
                          shape.in_buffer.data()};
    return worker_for(window.shape).decode(request_, shots, 0, count_, results, checkpoint);
  }

  void commit(const Window& window, int64_t number) {
    const WindowShape& shape = *schedule_.shapes[window.shape];
    const int64_t first = window.first_detector;
    for (uint32_t shot = 0; shot < count_; shot++) {
      for (const EdgeId edge : corrections_[shot]) {
        const EdgeFate fate = shape.fates[edge];
        if (fate.window < 0) add_flips(shape, edge, flips_of(shot));  // Takes them out again.
        if (fate.later >= 0) toggles_.push_back({first + fate.later, number, shot, false});
      }
    }
    for (uint32_t shot = 0; shot < count_ && shape.engine->reweighting(); shot++) {
      for (const EdgeId edge : first_corrections_[shot]) {
        const int32_t later = shape.first_fates[edge].later;
        if (later >= 0) toggles_.push_back({first + later, number, shot, true});
      }
    }
    uint8_t *predictions = prediction_of(0), *flips = flips_.data();
    for (size_t at = 0, end = count_ * width_; at < end; at++) predictions[at] ^= flips[at];
  }

  void report(size_t at) {
    const size_t stride = piece_.num_windows, first = first_shot_ * stride + at;
    for (size_t k = 0; results_.gaps_db && k < width_; k++) {
      for (size_t shot = 0; shot < count_; shot++)
        results_.gaps_db[(first + shot * stride) * width_ + k] = gaps_db_[shot * width_ + k];
    }
    for (size_t shot = 0; results_.growth_rounds && shot < count_; shot++)
      results_.growth_rounds[first + shot * stride] = rounds_[shot];
    for (size_t shot = 0; results_.switched && shot < count_; shot++)
      results_.switched[first + shot * stride] = false;
  }

  void switch_doubtful(const Window& window, size_t at, const Checkpoint& checkpoint) {
    const int64_t number = piece_.first_window + at;
    const double bound_db = double(request_.bound_steps) * request_.step_db;
    for (uint32_t shot = 0; shot < count_; shot++) {
      std::copy_n(flips_of(shot), width_, recent_flips(shot, number));
      const double* gaps_db = gaps_db_.data() + shot * width_;
      if (std::none_of(gaps_db, gaps_db + width_, [&](double gap) { return gap <= bound_db; }))
        continue;
      decode_again(window, number, shot, checkpoint);
      if (results_.switched) results_.switched[(first_shot_ + shot) * piece_.num_windows + at] = 1;
    }
  }

  // Replaces the kept edges of this window and of a few before it. If the strong decoder finds no
  // correction, they stand.
  void decode_again(const Window& window, int64_t number, uint32_t shot,
                    const Checkpoint& checkpoint) {
    const WindowShape& shape = *schedule_.shapes[window.strong_shape];
    const int64_t first = window.strong_first_detector,
                  since = std::max<int64_t>(0, number - schedule_.redone);
    const Shots row = cut(shape.engine->graph(), first, shot, 1, [&](const Toggle& toggle) {
      return toggle.window < since && !toggle.of_first_pass;
    });
    auto& [scanned_shape, scanner] = strong_scanner_;
    if (std::exchange(scanned_shape, window.strong_shape) != window.strong_shape)
      scanner = std::make_shared<EventScanner>(shape.engine->graph(), shape.engine->scanned_mask());
    scanner->scan(row, 0, 1, request_.uses.vectors);
    const std::span<const Node> events = scanner->events_of(0);
    std::vector<EdgeId>& correction = corrections_[shot];
    if (shape.matcher) {
      correction = shape.matcher({events.begin(), events.end()});
    } else {
      Request plain = request_;
      plain.gap = kNoGap;
      plain.survey = shape.survey();
      const Results results{flips_of(shot), nullptr, nullptr, &correction};
      if (!worker_for(window.strong_shape).decode_events(plain, events, results, checkpoint))
        return;
    }
    std::erase_if(toggles_, [&](const Toggle& toggle) {
      return toggle.shot == shot && toggle.window >= since && !toggle.of_first_pass;
    });
    uint8_t* prediction = prediction_of(shot);
    for (int64_t undone = since; undone <= number; undone++) {
      uint8_t* recent = recent_flips(shot, undone);
      for (size_t at = 0; at < width_; at++) prediction[at] ^= std::exchange(recent[at], 0);
    }
    for (const EdgeId edge : correction) {
      const EdgeFate fate = shape.fates[edge];
      if (fate.window < 0) continue;
      add_flips(shape, edge, prediction);
      add_flips(shape, edge, recent_flips(shot, since + fate.window));
      if (fate.later >= 0)
        toggles_.push_back({first + fate.later, since + fate.window, shot, false});
    }
  }

  uint8_t* prediction_of(size_t shot) {
    return results_.predictions + (first_shot_ + shot) * width_;
  }
  uint8_t* flips_of(size_t shot) { return flips_.data() + shot * width_; }
  uint8_t* recent_flips(size_t shot, int64_t number) {
    return recent_flips_.data() + shot * ring_bytes_ + number % (schedule_.redone + 1) * width_;
  }

  static void add_flips(const WindowShape& shape, EdgeId edge, uint8_t* flips) {
    const Graph& graph = shape.engine->graph();
    for (const uint32_t observable : graph.labels[graph.edges[edge].label]) flips[observable] ^= 1;
  }

  struct Borrowed {
    int64_t shape = -1;
    std::optional<Engine::Loan> loan;
  };

  WalkerScratch& kept_;
  const Schedule& schedule_;
  Request request_;
  const StreamPiece& piece_;
  const WindowResults& results_;
  const size_t width_, ring_bytes_;
  std::array<Borrowed, 16> borrowed_;
  size_t first_shot_ = 0, count_ = 0;  // The group.
};

}  // namespace

Failure advance_streams(const Schedule& schedule, const Request& request, const StreamPiece& piece,
                        Streams* streams, const WindowResults& results, unsigned threads,
                        const InterruptCheck& check_interrupt) {
  Streams unkept;
  Streams& own = streams ? *streams : unkept;
  own.after.resize(streams ? piece.shots.count : 0);
  own.scratch.resize(threads);
  std::vector<std::optional<WindowWalker>> walkers(threads);
  // Enough to fill a scan, but no more than fit the cache or than leave each thread some.
  const size_t nodes = schedule.shapes[schedule.windows[0].shape]->engine->graph().num_detectors;
  const size_t most = std::min({50'000 / (nodes + 1), 8'000'000 / size_t(piece.width + 1),
                                piece.shots.count / (threads > 1 ? 4 * threads : 1)});
  const auto walk = [&](const Piece& share) {
    std::optional<WindowWalker>& walker = walkers[share.thread];
    if (!walker) walker.emplace(schedule, request, piece, results, own.scratch[share.thread]);
    return walker->walk(share, own.before, own.after);
  };
  const Failure failure = share_out(piece.shots.count, std::clamp<size_t>(most, 1, 256), threads,
                                    check_interrupt, walk);
  if (!failure) own.before.swap(own.after);
  return failure;
}

}  // namespace gpudecode
