// Converts between Python's types and the engine's. Python has already checked the values.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "lists.h"
#include "model/model_text.h"

namespace gpudecode {

namespace nb = nanobind;
using namespace nb::literals;

template <class T, size_t kDims>
using Array = nb::ndarray<T, nb::ndim<kDims>, nb::c_contig, nb::device::cpu>;
using NoGil = nb::call_guard<nb::gil_scoped_release>;

// Copies an array into items, or structs made of them.
template <class Item, class AnyArray>
std::vector<Item> to_vector(const AnyArray& array) {
  const auto* items = reinterpret_cast<const Item*>(array.data());
  return {items, items + array.nbytes() / sizeof(Item)};
}

using Numbers = Array<const int32_t, 1>;
using Listed = std::pair<Numbers, Array<const int32_t, 2>>;

template <class Item>
Lists<Item> to_lists(const Listed& lists) {
  return {to_vector<uint32_t>(lists.first), to_vector<Item>(lists.second)};
}

// Copies items, or structs made of them, into a flat array.
template <class Item, class T>
auto to_numpy(const std::vector<T>& values) {
  const size_t size = values.size() * sizeof(T) / sizeof(Item);
  static Item none{};
  Item* data = values.empty() ? &none : reinterpret_cast<Item*>(const_cast<T*>(values.data()));
  return nb::ndarray<nb::numpy, Item>(data, {size}).cast(nb::rv_policy::copy);
}

// A method that gives a copy of this member.
template <class Item, class Owner, class T>
auto array_of(std::vector<T> Owner::* member) {
  return [member](const Owner& owner) { return to_numpy<Item>(owner.*member); };
}

template <class AnyArray>
auto* data_of(const std::optional<AnyArray>& array) {
  return array ? array->data() : nullptr;
}

inline void check_interrupt() {
  const nb::gil_scoped_acquire gil;
  if (PyErr_CheckSignals() != 0) throw nb::python_error();
}

// Instructions point into the text, so the two live together.
struct Model {
  const std::string text;
  const std::vector<Instruction> instructions;
  explicit Model(std::string source) : text(std::move(source)), instructions(parse_model(text)) {}
};

void bind_model(nb::module_& module);
void bind_cascade(nb::module_& module);
void bind_engine(nb::module_& module);
void bind_splitting(nb::module_& module);
void bind_windows(nb::module_& module);
void bind_fitting(nb::module_& module);

}  // namespace gpudecode
