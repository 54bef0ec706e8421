// Where things are in the text module's memory. JavaScript reads these through the module's exports.

export const MAX_FIELDS: i32 = 64
export const MAX_NAME_BYTES: i32 = 63
export const MAX_LEAD_BYTES: i32 = 48
export const MAX_PIECES: i32 = 4096
export const MAX_STRINGS: i32 = 32_768
export const MAX_STRING_BYTES: i32 = 64
export const WINDOW_BYTES: i32 = 256 * 1024

/** For each declared field, four integers: its kind, its start, its end, and one unused. */
export const FOUND: i32 = 1024
/** For each declared field that is an exact number, its value. */
export const NUMBERS: i32 = FOUND + MAX_FIELDS * 16
/** For each length, a bit for every declared name of that length. */
export const BY_LENGTH: i32 = NUMBERS + MAX_FIELDS * 8
export const NAMES: i32 = BY_LENGTH + (MAX_NAME_BYTES + 1) * 8
/** Where each piece of a split ends. */
export const PIECES: i32 = NAMES + MAX_FIELDS * (MAX_NAME_BYTES + 1)
/** The number that `intern` has given each piece, as far as the pieces are known. */
export const PIECE_IDS: i32 = PIECES + MAX_PIECES * 4
/** For each of an object's first members, the lead that it had last time: a length, a declared field, and the bytes. */
export const LEADS: i32 = PIECE_IDS + MAX_PIECES * 4
export const LEAD_SIZE: i32 = 8 + MAX_LEAD_BYTES
/** The input. Loads may reach a little past its end, into the slack. */
export const WINDOW: i32 = LEADS + MAX_FIELDS * LEAD_SIZE
export const SLOTS: i32 = WINDOW + WINDOW_BYTES + 128
export const SLOT_COUNT: i32 = MAX_STRINGS * 2
export const ENTRIES: i32 = SLOTS + SLOT_COUNT * 4
export const END: i32 = ENTRIES + MAX_STRINGS * (MAX_STRING_BYTES + 8) + 16
