// Operations on a vector of signed bytes, included once for each instruction set.
// GPUDECODE_PICK chooses among AVX2, SSE2, NEON and plain C++, and all four give the same bits.

// clang-format off
GPUDECODE_OPERATION(add,  // Saturating.
  _mm256_adds_epi8(a, b), _mm_adds_epi8(a, b), vqaddq_s8(a, b), std::clamp(a + b, -128, 127))
GPUDECODE_OPERATION(subtract,  // Saturating.
  _mm256_subs_epi8(a, b), _mm_subs_epi8(a, b), vqsubq_s8(a, b), std::clamp(a - b, -128, 127))
GPUDECODE_OPERATION(wrapping_add,
  _mm256_add_epi8(a, b), _mm_add_epi8(a, b), vaddq_s8(a, b), a + b)
GPUDECODE_OPERATION(both,
  _mm256_and_si256(a, b), _mm_and_si128(a, b), vandq_s8(a, b), a & b)
GPUDECODE_OPERATION(differ,
  _mm256_xor_si256(a, b), _mm_xor_si128(a, b), veorq_s8(a, b), a ^ b)
GPUDECODE_OPERATION(equal,
  _mm256_cmpeq_epi8(a, b), _mm_cmpeq_epi8(a, b), vreinterpretq_s8_u8(vceqq_s8(a, b)), -(a == b))
GPUDECODE_OPERATION(least,  // As unsigned, so that 128 can be a magnitude.
  _mm256_min_epu8(a, b), _mm_min_epu8(a, b),
  vreinterpretq_s8_u8(vminq_u8(vreinterpretq_u8_s8(a), vreinterpretq_u8_s8(b))),
  std::min<uint8_t>(a, b))
GPUDECODE_OPERATION(most,
  _mm256_max_epu8(a, b), _mm_max_epu8(a, b),
  vreinterpretq_s8_u8(vmaxq_u8(vreinterpretq_u8_s8(a), vreinterpretq_u8_s8(b))),
  std::max<uint8_t>(a, b))
GPUDECODE_OPERATION(negated_by,  // -a where b is negative, and otherwise a.
  _mm256_sign_epi8(a, _mm256_or_si256(b, _mm256_set1_epi8(1))),
  _mm_sub_epi8(_mm_xor_si128(a, _mm_cmplt_epi8(b, Vector{})), _mm_cmplt_epi8(b, Vector{})),
  vbslq_s8(vcltzq_s8(b), vnegq_s8(a), a), b < 0 ? -a : a)
GPUDECODE_OPERATION(times,  // a b / 128, rounded. b is not -128.
  _mm256_packs_epi16(
    _mm256_mulhrs_epi16(_mm256_unpacklo_epi8(Vector{}, a), _mm256_srai_epi16(_mm256_unpacklo_epi8(b, b), 8)),
    _mm256_mulhrs_epi16(_mm256_unpackhi_epi8(Vector{}, a), _mm256_srai_epi16(_mm256_unpackhi_epi8(b, b), 8))),
  _mm_packs_epi16(
    _mm_srai_epi16(_mm_add_epi16(_mm_mulhi_epi16(_mm_unpacklo_epi8(Vector{}, a), _mm_unpacklo_epi8(Vector{}, b)), _mm_set1_epi16(64)), 7),
    _mm_srai_epi16(_mm_add_epi16(_mm_mulhi_epi16(_mm_unpackhi_epi8(Vector{}, a), _mm_unpackhi_epi8(Vector{}, b)), _mm_set1_epi16(64)), 7)),
  vcombine_s8(vqrshrn_n_s16(vmull_s8(vget_low_s8(a), vget_low_s8(b)), 7), vqrshrn_n_s16(vmull_high_s8(a, b), 7)),
  (a * b + 64) >> 7)

GPUDECODE_TARGET Vector magnitude(Vector a) {
  return GPUDECODE_PICK(_mm256_abs_epi8(a), least(a, _mm_sub_epi8(Vector{}, a)), vabsq_s8(a),
                        negated_by(a, a));
}

GPUDECODE_TARGET Vector filled(int8_t value) {
  return GPUDECODE_PICK(_mm256_set1_epi8(value), _mm_set1_epi8(value), vdupq_n_s8(value),
                        each([&](int) { return value; }));
}

// `four` holds one byte four times, because a 32-bit broadcast is a plain load.
GPUDECODE_TARGET Vector filled_by_four(int32_t four) {
  return GPUDECODE_PICK(_mm256_set1_epi32(four), _mm_set1_epi32(four),
                        vreinterpretq_s8_s32(vdupq_n_s32(four)), filled(int8_t(four)));
}

GPUDECODE_TARGET LaneMask sign_bits(Vector a) {
  return GPUDECODE_PICK(_mm256_movemask_epi8(a), _mm_movemask_epi8(a), gathered_signs(a),
                        gathered_signs(a));
}
// clang-format on
