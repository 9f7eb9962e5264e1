// Tells UTF-8 with a few bad bytes, such as a value cut in the middle of a character, from windows-1252.

// In windows-1252: an ellipsis, quotes, dashes, ™, a no-break space, ®, ° and superscripts.
const AFTER_WORD = new Set([0x85, 0x91, 0x92, 0x93, 0x94, 0x96, 0x97, 0x99, 0xa0, 0xab, 0xae, 0xb0, 0xb2, 0xb3, 0xbb]);

/** Whether bytes that are not valid UTF-8 hold at least as many signs of it as of windows-1252. */
export function isDamagedUtf8(bytes: Uint8Array): boolean {
  let whole = 0;
  let stray = 0;
  let hasPlainCut = false;
  for (let at = 0; at < bytes.length; at++) {
    const lead = bytes[at]!;
    if (lead < 0x80) continue;
    const length = lead < 0xc2 || lead > 0xf4 ? 0 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
    let end = at + 1;
    while (end < at + length && (bytes[end]! & 0xc0) === 0x80) end++;
    if (end === at + length) whole += endsLatinWord(bytes, at, end) || standsAlone(bytes, at) ? 0 : 1;
    else if (isPlainCut(bytes, at, end)) hasPlainCut = true;
    else if (length === 0 || !isCutCharacter(bytes, at, end)) stray++;
    at = end - 1;
  }
  return (whole > 0 || hasPlainCut) && whole >= stray;
}

/** `×£` and `É”` between ASCII characters are valid UTF-8 by chance: a lone Hebrew or phonetic letter. */
function standsAlone(bytes: Uint8Array, start: number): boolean {
  const isAscii = (at: number): boolean => (bytes[at] ?? 0) < 0x80;
  return (bytes[start] === 0xd7 || bytes[start] === 0xc9) && isAscii(start - 1) && isAscii(start + 2);
}

/** A cut accent, quote or emoji. In windows-1252 these are `â€`, `ðŸ` and a last `Ã` of a word that is not in capitals. */
function isPlainCut(bytes: Uint8Array, start: number, end: number): boolean {
  const [lead, second] = bytes.subarray(start, end);
  const before = bytes[start - 1] ?? 0;
  if (lead === 0xc3) return before < 0x80 && !isUpperCase(before) && !isLetter(bytes[end] ?? 0);
  return (lead === 0xe2 && second === 0x80) || (lead === 0xf0 && second === 0x9f);
}

/** `ß“` and `É”` in windows-1252 are valid UTF-8 by chance. */
function endsLatinWord(bytes: Uint8Array, start: number, end: number): boolean {
  const before = bytes[start - 1] ?? 0;
  const isLowerCase = bytes[start]! >= 0xdf;
  const isInWord = isUpperCase(before) || (isLowerCase && isLetter(before)) || (before >= 0xc0 && before < 0xdf);
  return isInWord && bytes.subarray(start + 1, end).every((byte) => AFTER_WORD.has(byte));
}

/** Whether an unfinished sequence is unlikely as windows-1252, where any lead byte is also a letter. */
function isCutCharacter(bytes: Uint8Array, start: number, end: number): boolean {
  if (end === bytes.length) return true;
  if (isLetter(bytes[end]!)) return false;
  if (end > start + 1) return !endsLatinWord(bytes, start, end);
  // A capital does not end a word in small letters, and no Latin letter follows a whole UTF-8 character.
  const before = bytes[start - 1] ?? 0;
  return (before & 0xc0) === 0x80 || (bytes[start]! < 0xdf && isLetter(before) && !isUpperCase(before));
}

function isUpperCase(byte: number): boolean {
  return byte >= 0x41 && byte <= 0x5a;
}

function isLetter(byte: number): boolean {
  return isUpperCase(byte & ~0x20);
}
