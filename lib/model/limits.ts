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
  /** What is kept of a body nobody asked for: a redirect's, or an error's under `stream` and `download`. */
  sideBodyBytes: MiB,
} as const;
