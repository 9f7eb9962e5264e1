/** In place of `URL.canParse`, which on Node 20 starts to refuse Latin-1 letters once it is optimised. */
export function tryUrl(input: string, base?: string): URL | undefined {
  try {
    return new URL(input, base);
  } catch {
    return undefined;
  }
}
