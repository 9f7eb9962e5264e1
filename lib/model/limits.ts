const KiB = 1024;
const MiB = 1024 * KiB;

/** Every fixed bound on what we read or build. Each is stated in the manual. */
export const LIMITS = {
  responseBytes: 1024 * MiB,
  inflatedBytes: 256 * MiB,
  headerBytes: 256 * KiB,
  codings: 5,
  lineLength: 16 * MiB,
  paramsDepth: 32,
  documentDepth: 1000,
  /** Of JSON that is read without `bigint`, which needs no recursion. */
  jsonDepth: 100_000,
  bigintDigits: 1_000_000,
  /** The characters that XML entities may add to a document: this many, and `entityGrowth` times its length. */
  entityLength: MiB,
  entityGrowth: 4,
  entityDepth: 32,
  netrcBytes: MiB,
  /** Of a cookies.txt or another program's JSON. */
  cookieFileBytes: 64 * MiB,
  globLength: 32 * KiB,
  /** The patterns that a glob's braces may stand for, and their characters in all. */
  globExpansions: 100_000,
  globExpandedLength: 8 * MiB,
  /** One body in a HAR recording, all of them together, and a file to replay. */
  harBodyBytes: 64 * MiB,
  harRecordedBytes: 256 * MiB,
  harFileBytes: 500 * MiB,
  /** What is kept of a body nobody asked for: a redirect's, or an error's under `stream` and `download`. */
  sideBodyBytes: MiB,
} as const;
